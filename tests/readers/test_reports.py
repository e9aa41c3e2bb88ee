"""Simulators' reports and exports, in small files of our own."""

import numpy as np
import pandas as pd
import pytest

from simacc import SimoutError, read_log
from simacc._data.frames.table import GivenRoles
from simacc._readers.api import read
from simacc._readers.records import Request
from tests.readers.test_simulators import netlogo, omnetpp, scalars
from tests.support import warns_once


def arena_block(rep, wait):
    return f"""Beginning replication {rep} of 2
          ARENA Simulation Results
      Summary for Replication {rep} of 2
Base Time Units: Hours

      TALLY VARIABLES
Identifier        Average  Half Width  Minimum  Maximum  Observations
______________________________________________________________________

Café 2.WaitTime   {wait}   (Corr)   .00000   9.0000   40
Spare.WaitTime    --       --       --       --       0

      COUNTERS
Identifier        Count   Limit
_______________________________

Lost 1            {rep * 3}   Infinite

      OUTPUTS
Identifier        Value
_______________________

System.NumberOut  {rep}.5000E+02

"""


ARENA = (
    "SIMAN Run Controller.\n"
    + arena_block(1, ".25000")
    + arena_block(2, "1.5000")
    + "Output Summary for 2 Replications\n\nOUTPUTS\nSystem.NumberOut 200.00 635.3 150.0 250.0 2\n"
)


def test_arena_out_has_a_row_per_replication(write):
    assert read_log(write(ARENA.encode("cp1252"))).to_dict() == {
        "Café 2.WaitTime": {1: 0.25, 2: 1.5},
        "Lost 1": {1: 3, 2: 6},
        "System.NumberOut": {1: 150, 2: 250},
    }
    with warns_once("only 1 of its 2 replications"):
        read_log(write(arena_block(1, "2.0")))
    with pytest.raises(SimoutError, match="This replication occurs twice"):
        read_log(write(ARENA + ARENA))
    with pytest.raises(SimoutError, match="line 11: .* is not a name with 5 values"):
        read_log(write(ARENA.replace(".25000", "*****")))


OLD_DAT = (
    "this.RunNumber\t[Q].Time\t[Q].All\n1.0\t2.5[h]\t{1[h], 2[h]}\n2.0\t3.0[h]\t{1[h], 2[h]}\n"
)
UNLABELLED = (
    "[Q].Time\t\n1.0[h]\t\n2.0[h]\t\n5400.0\t22871.2\n\n4.0[h]\t\n5.0[h]\t\n16200.0\t22871.2\n"
)


def test_jaamsim_dat_without_labels(write):
    assert read_log(write(OLD_DAT)).to_dict() == {"[Q].Time": {1: 2.5, 2: 3}}
    wanted = {(1, 1): 1, (1, 2): 2, (2, 1): 4, (2, 2): 5}
    assert read_log(write(UNLABELLED))["[Q].Time"].to_dict() == wanted
    assert read_log(write("Monday's study\n\n" + UNLABELLED))["[Q].Time"].to_dict() == wanted
    means_only = "[Q].Length\n1.0\n2.0\n1.5\n\n4.0\n5.0\n4.5\n"
    assert read_log(write(means_only))["[Q].Length"].to_dict() == wanted


@pytest.mark.parametrize("key", ["this.RunNumber", "THIS.RUNNUMBER", "This.Run Number"])
def test_jaamsim_dat_with_an_edited_header(write, key):
    text = f"{key}\tWait\tRemarks\n1.0\t2.5[h]\tchecked\n2.0\t3.0[h]\tchecked\n"
    assert read_log(write(text)).to_dict() == {"Wait": {1: 2.5, 2: 3}}


def settings(run):
    index = f"{{ {(run + 1) // 2}, {2 - run % 2} }}"
    rows = [("SoftwareName", "JaamSim"), ("RunNumber", f"{run}.0"), ("RunIndex", index)]
    return "".join(f"Simulation\t{name}\t{value}\t-\n" for name, value in rows)


REP = "".join(
    f"##### RUN {run} #####\n\n{settings(run)}\n*** Queue ***\n\nQ\tTime\t{run * run}.5\tmin\n"
    "Q\tState\tIdle\t-\nQ\tLengthTimes[0]\t3.0\tmin\n\n"
    for run in (1, 2, 3)
)
LOG = "Simulation\tSoftwareName\tJaamSim\t-\n" + "".join(
    f"\n##### RUN {run} #####\n\nthis.SimTime/1[h]\tthis.obj\tstay\n1.0\tP1\t{run}.5\n3.0\tP2\t7.0"
    for run in (1, 2)
)


def test_jaamsim_reports_and_logs_of_several_runs(write):
    assert read_log(write(REP)).to_dict() == {
        "Q.Time": {("1", 1): 1.5, ("1", 2): 4.5, ("2", 3): 9.5}
    }
    assert read_log(write(LOG)).to_dict() == {
        "stay": {(1, 1): 1.5, (1, 3): 7, (2, 1): 2.5, (2, 3): 7}
    }


def spreadsheet(*rows):
    return netlogo([1, 1, 2, 2], ["ants", 10, "", 20, ""], *rows)


SPREADSHEET = spreadsheet(
    ["[reporter]", "x", "y", "x", "y"],
    ["[mean]", 4, 2, 6, 3],
    ["[steps]", 1, 1, 0, 0],
    [],
    ["[all run data]", "x", "y", "x", "y"],
    ["", 3, 1, 6, 3],
    ["", 5, 3, "", ""],
)


def test_netlogo_spreadsheets(write):
    assert read_log(write(SPREADSHEET))["x"].to_dict() == {
        (10, 1, 0): 3,
        (10, 1, 1): 5,
        (20, 2, 0): 6,
    }
    last = [
        ["[total steps]", *[9] * 4],
        ["[final value]", *["[step]", "x"] * 2],
        ["", 9, 2.5, 9, 4],
    ]
    assert read_log(write(spreadsheet(*last))).to_dict() == {"x": {(10, 1): 2.5, (20, 2): 4}}


def test_netlogo_failures_are_missing_values(write):
    rows = [[1, 0, "<EngineException>"], [1, 1, 2.5], [1, 2, 4]]
    np.testing.assert_array_equal(
        read_log(write(netlogo(["[step]", "x"], *rows)))["x"], [np.nan, 2.5, 4]
    )
    with warns_once("A reporter failed in 2 cells"):
        read_log(write(netlogo(["[step]", "x"], *rows, [1, 3, "<RuntimePrimitiveException>"])))


def test_netlogo_runs_that_reach_the_time_limit(write):
    def runs(*lengths):
        rows = ([run, run // 3, n, n] for run, n in enumerate(lengths))
        return write(netlogo(["ants", "[step]", "ticks"], *rows))

    with warns_once("step 50, .*: 1 of 3 runs with ants=0; 2 of 3 runs with ants=1"):
        assert list(read_log(runs(7, 50, 31, 50, 50, 12))) == ["[step]"]
    read_log(runs(7, 47, 31, 47, 33, 12))  # a tie
    read_log(runs(20, 20, 20, 50, 50, 50))  # set by the parameter


def test_omnetpp_variables_without_a_dollar_sign(write):
    text = "".join(omnetpp(scalars(load), load=load) for load in (1, 2)).replace("$", "")
    assert read_log(write(text)).index.tolist() == [(1, 0), (2, 0)]


IDE = "Experiment\tMeasurement\tReplication\tModule\tName\tValue\n" + "".join(
    f"Base\t$0={n}, $1=5\t#{rep}\tNet.q\tdelay\t{value}\n"
    for n, rep, value in [(1, 10, "2 s"), (1, 2, "500 ms"), (3, 2, "4 s")]
)
RUN = "Base-{0}-20250101-09:00:00-7"
EXPORT = (
    "**** SCALARS ****\nrun,n,repetition,Module,lost\n"
    + "".join(f"{RUN.format(i)},{i + 2},0,Net.q,{i}.5\n" for i in (0, 1))
    + "\n**** VECTORS ****\n"
    + ",".join(f"'wait Net.q ($n={i + 2}, #0 - {RUN.format(i)})'," for i in (0, 1))
    + "\n1,3,2,8\n4,5,,\n"
)


def test_omnetpp_tables(write):
    assert read_log(write(IDE)).to_dict() == {"Net.q.delay": {(1, 2): 0.5, (1, 10): 2, (3, 2): 4}}
    log = read_log(write(EXPORT))
    assert log["Net.q.wait"].to_dict() == {(2, 0, 1): 3, (2, 0, 4): 5, (3, 0, 2): 8}
    assert log["Net.q.lost"].dropna().tolist() == [0.5, 1.5]
    scalars_only = "".join(EXPORT.splitlines(keepends=True)[1:4])
    assert read_log(write(scalars_only))["Net.q.lost"].to_dict() == {(2, 0): 0.5, (3, 0): 1.5}


def test_simmer_waits_leave_out_those_who_left_unserved(write):
    path = write(
        "name,start_time,end_time,activity_time,finished,replication\n"
        "a0,0.1,0.3,0.2,TRUE,1\na1,2,6,2.5,TRUE,1\na2,3,4,0,FALSE,1\n"
    )
    with warns_once("1 of 3 arrivals left unfinished"):
        log = read_log(path)
    np.testing.assert_array_equal(log["waiting_time"], [0, 1.5, np.nan])
    assert read_log(path, by="finished")["waiting_time"].tolist() == [1, 0, 1.5]


TRIPS = """<?xml version="1.0"?>
<tripinfos>
<tripinfo id="b" depart="4.00" arrival="9.00" duration="5.00" vType="car"><emissions CO2_abs="2"/></tripinfo>
<tripinfo id="a" depart="1.00" arrival="12.50" duration="11.50" vType="bus"><emissions CO2_abs="7"/></tripinfo>
</tripinfos>
"""  # noqa: E501


def test_sumo_trips_are_in_the_order_of_entry(write):
    assert read_log(write(TRIPS)).to_dict() == {
        "duration": {1: 11.5, 4: 5},
        "CO2_abs": {1: 7, 4: 2},
    }
    with warns_once("Left out 1 of 2 trips"):
        assert len(read_log(write(TRIPS.replace('"9.00"', '"-1.00"')))) == 1
    with warns_once("The XML ends early"):
        assert len(read_log(write(TRIPS.removesuffix("</tripinfos>\n")))) == 2
    with pytest.raises(SimoutError, match="document type"):
        read_log(write(TRIPS.replace("?>", '?><!DOCTYPE a [<!ENTITY e "1">]>')))


XVG = r"""# made up
@    title "Energies"
@    xaxis  label "Time (ps)"
@ s0 legend "dH/d\xl\f{}"
@ s1 legend "Box volume"
   0.000   -1.5   30.125
   2.000   -2.5   31.000
"""


def test_gromacs_legends_name_the_columns(write):
    assert read_log(write(XVG)).to_dict() == {
        "dH/d\N{GREEK SMALL LETTER LAMDA}": {0: -1.5, 2: -2.5},
        "Box volume": {0: 30.125, 2: 31},
    }
    with pytest.raises(SimoutError, match="'Residue', so this is not a series in time"):
        read_log(write(XVG.replace("Time (ps)", "Residue")))
    with pytest.raises(SimoutError, match="several data sets"):
        read_log(write(XVG + "&\n0 1 2\n"))


@pytest.mark.parametrize(
    ("axis", "legends", "with_unit"),
    [
        ("(nm)", ["Box-X", "Coul (SR)"], ["Box-X", "Coul (SR)"]),
        ("(K), (nm)", ["Temperature", "Box-X"], []),
        ("RMSD (nm)", ["Protein", "Ligand"], ["Protein", "Ligand"]),
        ("RMSD (nm)", ["Protein", "pV (kJ/mol)"], ["Protein"]),
        ("Shift (nm)", ["State", "Shift to (0.5, 1)"], ["Shift to (0.5, 1)"]),
        ("Slope and shift (nm)", ["Slope", "pV (kJ/mol)"], []),
    ],
)
def test_the_unit_of_an_axis_goes_only_to_its_own_series(write, axis, legends, with_unit):
    lines = [f'@ yaxis label "{axis}"', *(f'@ s{i} legend "{s}"' for i, s in enumerate(legends))]
    path = write("\n".join([*lines, "0 1.5 2.5", "2 3.5 4.5", ""]))
    assert read(path, Request(GivenRoles({}, [], None))).units == dict.fromkeys(with_unit, "nm")


@pytest.mark.parametrize(
    ("old", "new"), [("Time (ps)", "tau (ps)"), ("Energies", "Velocity Autocorrelation Function")]
)
def test_a_lag_is_not_a_time(write, old, new):
    with pytest.raises(SimoutError, match="a lag, so this is not a series in time"):
        read_log(write(XVG.replace(old, new)))


@pytest.mark.parametrize("mark", ["0", "teleport"])
def test_sumo_vehicles_that_were_removed_did_not_finish(write, mark):
    text = TRIPS.replace('"car"', f'"car" vaporized="{mark}"').replace(
        '"bus"', '"bus" vaporized=""'
    )
    with warns_once("Left out 1 of 2 trips"):
        assert read_log(write(text))["duration"].tolist() == [11.5]


@pytest.mark.parametrize("prefix", ["tripinfo_", ""])
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_sumo_trips_as_a_table(write, prefix, kind):
    names = ["id", "depart", "arrival", "duration", "timeLoss", "vaporized"]
    rows = [
        ["b", "4.00", "9.00", "5.00", "1.50", ""],
        ["c", "6.00", "-1.00", "2.00", "0.00", "end"],
    ]
    frame = pd.DataFrame([*rows, ["a", "1.00", "13.00", "12.00", "3.00", ""]], columns=names)
    frame = frame.add_prefix(prefix)
    with warns_once("Left out 1 of 3 trips"):
        log = read_log(
            write(frame.to_csv(sep=";", index=False) if kind == "csv" else frame.to_parquet())
        )
    assert log.to_dict() == {"duration": {1: 12, 4: 5}, "timeLoss": {1: 3, 4: 1.5}}


def test_simmer_arrivals_that_left_a_queue_had_no_service(write):
    path = write(
        "name,start_time,end_time,activity_time,resource,replication\n"
        "a0,0,4,4,till,1\na1,1,2,0,till,1\na2,3,10,6,till,1\n"
    )
    with warns_once("1 of 3 arrivals left unfinished"):
        assert read_log(path)["activity_time"].mean() == 5
    assert read_log(path, by="finished").loc[0, "waiting_time"].tolist() == [1]


def test_simmer_waits_are_not_computed_if_activities_overlap(write):
    text = "name,start_time,end_time,activity_time,replication\na0,0.11,1.33,1.23,1\na1,2,5,2.5,1\n"
    assert "waiting_time" in read_log(write(text))  # only rounded
    with warns_once("In 1 of 2 arrivals activity_time exceeds the stay"):
        assert "waiting_time" not in read_log(write(text.replace("2.5", "4.5")))


def test_jaamsim_scenarios_of_two_indices_and_a_file_for_each_thread(write):
    rows = "this.SimTime/1[h]\tstay\n1.0\t{}.5\n3.0\t7.0"
    runs = [(code, rep) for code in ("1-1", "1-2") for rep in (1, 2)]
    start = "Simulation\tSoftwareName\tJaamSim\t-\n"
    blocks = [
        f"\n##### SCENARIO {code} - REPLICATION {rep} #####\n\n{rows.format(i)}"
        for i, (code, rep) in enumerate(runs)
    ]
    together = read_log(write(start + "".join(blocks)))["stay"]
    assert together.xs(1, level="obs").to_dict() == {run: i + 0.5 for i, run in enumerate(runs)}
    paths = [write(start + block, f"{i}.log") for i, block in enumerate(blocks)]
    assert read_log(paths)["stay"].to_dict() == together.to_dict()
    with pytest.raises(SimoutError, match="different systems or replications"):
        read_log([*paths, write(start + blocks[0], "other.log")])


def test_omnetpp_exports_with_two_rows_for_each_result(write):
    keys = [f"{RUN.format(rep)},{rep},Net.q,stay" for rep in (0, 1)]
    vectors = "run,repetition,module,name,rowtype,data...\n" + "".join(
        f"{key},TIME,1,4\n{key},VALUE,{i},9\n" for i, key in enumerate(keys)
    )
    assert read_log(write(vectors)).to_dict() == {
        "Net.q.stay": {(0, 1): 0, (0, 4): 9, (1, 1): 1, (1, 4): 9}
    }
    histograms = "run,repetition,module,name,count,mean,rowtype,data...\n" + "".join(
        f"{key},8,{i}.5,binedges,0,1,2\n{key},,,binvalues,3,5\n" for i, key in enumerate(keys)
    )
    assert read_log(write(histograms)).to_dict() == {"Net.q.stay:mean": {0: 0.5, 1: 1.5}}


def test_omnetpp_run_numbers_stand_in_for_a_variable_that_an_export_lacks(write):
    def export(repetitions):
        rows = (f"{RUN.format(i)},{rep},Net.q,{i}\n" for i, rep in enumerate(repetitions))
        return write("run,repetition,Module,lost\n" + "".join(rows))

    with warns_once("an iteration variable is missing"):
        log = read_log(export([0, 1, 0, 1]))
    assert log["Net.q.lost"].to_dict() == {(0, 0): 0, (0, 1): 1, (2, 0): 2, (2, 1): 3}
    with pytest.raises(SimoutError, match="export CSV-R if an iteration variable is missing"):
        read_log(export([0, 0, 1, 1]))
