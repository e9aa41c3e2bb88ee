"""Small files of our own, in the layouts that the simulators write."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from simacc import SimoutError, SimoutRemark, read_log
from simacc._data.frames.table import GivenRoles
from simacc._readers.api import read
from simacc._readers.records import Request
from tests.support import warns_once


def quoted(rows):
    csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue()


def netlogo(header, *rows):
    preamble = [
        ["BehaviorSpace results (NetLogo 7.0.4)", "Table version 2.0"],
        ["ants.nlogo"],
        ["trial"],
        ["01/02/2025 10:00:00:000 +0100"],
        ["min-pxcor", "max-pxcor", "min-pycor", "max-pycor"],
        [-5, 5, -5, 5],
    ]
    return quoted([*preamble, ["[run number]", *header], *rows])


ANTS = netlogo(
    ["wind?", "ants", "[step]", "food [kg]"],
    [3, "true", 20, 50, 7.5],
    [1, "true", 10, 50, 1.25],
    [2, "true", 10, 50, 2],
    [4, "true", 20, 50, 8],
)


@pytest.mark.parametrize(
    "content",
    [ANTS, quoted([line] for line in ANTS.splitlines()), ANTS.replace(",", ";").replace(".", ",")],
    ids=["as written", "each row quoted again", "saved in Europe"],
)
def test_netlogo_systems_are_the_parameters_that_vary(write, content):
    assert read_log(write(content)).to_dict() == {
        "food [kg]": {(10, 1): 1.25, (10, 2): 2, (20, 3): 7.5, (20, 4): 8}
    }


def test_netlogo_runs_that_interleave_and_stop_early(write):
    steps = [[1, 0, 5], [2, 0, 1], [1, 1, 7], [2, 1, 2], [2, 2, 6]]
    log = read_log(write(netlogo(["[step]", "x"], *steps)))
    assert log["x"].simout.rep_means().to_dict() == {1: 6, 2: 3}
    last = read_log(write(netlogo(["[step]", "x"], steps[2], steps[4])))
    assert last.to_dict("list") == {"x": [7, 6], "[step]": [1, 2]}


def test_netlogo_seeds_are_replications_and_other_parameters_are_never_pooled(write):
    grid = [(a, b, seed) for a in (1, 2) for b in (5, 6) for seed in (70, 80)]
    rows = [[run, *point, 9, run] for run, point in enumerate(grid, 1)]
    path = write(netlogo(["a", "b", "random-seed", "[step]", "x"], *rows))
    assert read_log(path, factors=False).index[:2].tolist() == [("a=1, b=5", 70), ("a=1, b=5", 80)]
    assert read_log(path, system="a").index.names == ["b", "a", "rep"]


def test_netlogo_run_numbers_of_two_experiments_are_not_one_run(write):
    paths = [write(ANTS, "a.csv"), write(ANTS.replace("7.5", "6.5"), "b.csv")]
    with pytest.raises(SimoutError, match="different systems or replications"):
        read_log(paths)
    assert read_log(paths, rep="files").simout.replication_ci(robust=False)["n"].tolist() == [4, 4]
    with pytest.raises(SimoutError, match="line 12: This run and step occur twice"):
        read_log(write(ANTS + quoted([[1, "true", 10, 50, 3]])))


def arena(*waits):
    reps = ",".join(f'"Rep {i + 1}"' for i in range(len(waits)))
    return (
        f'"Statistic Name","Statistic Type","Database Category",{reps}\n'
        f'"Part.WaitTime","TALLY AVERAGE","Entity",{",".join(map(str, waits))}\n'
        f'"Drill.Busy","DSTAT AVERAGE","Resource"{",1" * len(waits)}\n'
    )


def test_arena_files_are_systems_in_the_order_given(write):
    paths = [write(arena(1.5, 2.5), "Z.SummaryStats.csv"), write(arena(4, 5, 9), "A.csv")]
    log = read_log(paths)
    assert list(log) == ["Part.WaitTime", "Drill.Busy"]
    result = log["Part.WaitTime"].simout.replication_ci(robust=False)
    assert list(result["estimate"].items()) == [("Z", 2), ("A", 6)]
    assert len(read_log(paths, rep="files")) == 5
    with pytest.raises(SimoutError, match="does not have the same format as Z.SummaryStats.csv"):
        read_log([paths[0], write(ANTS)])


def test_a_simulator_s_file_that_ends_within_a_line_may_be_cut_off(write):
    with warns_once("line 3: The last line has no line ending"):
        read_log(write(arena(1.5, 2.5).rstrip()))


JAAMSIM = (
    "Scenario\tReplication\t[Sim].N\t[Queue].AverageQueueTime/1[h]\t\t[Desk].Utilisation\t\n"
    "1\t1\t2.0\t1.5\t\t0.7\t\n1\t2\t2.0\t2.5\t\t0.8\t\n1\t\t2.0\t2.0\t6.35\t0.75\t0.64\n"
    "2\t1\t3.0\t0.5\t\t0.4\t\n2\t2\t3.0\t1.0\t\t0.5\t\n2\t\t3.0\t0.75\t3.18\t0.45\t0.64\n"
)


def test_jaamsim_summary_rows_and_parameters_are_not_data(write):
    log = read_log(write(JAAMSIM, "model.dat"))
    assert log.index.tolist() == [(1, 1), (1, 2), (2, 1), (2, 2)]
    assert log.to_dict("list") == {
        "[Queue].AverageQueueTime/1[h]": [1.5, 2.5, 0.5, 1],
        "[Desk].Utilisation": [0.7, 0.8, 0.4, 0.5],
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (JAAMSIM.replace("\t1.0\t", "\t[Queue].Time\t"), r"line 6: '\[Queue\].Time'"),
        (JAAMSIM.replace("1\t2\t2.0", "1\t\t2.0"), "'Replication' is blank"),
        ("Scenario\t[Desk].Utilisation\t\n1\t0.75\t0.64\n", "only each scenario's means"),
    ],
)
def test_jaamsim_files_without_all_their_numbers(write, content, message):
    with pytest.raises(SimoutError, match=message):
        read_log(write(content, "model.dat"))


def test_simmer_resources_are_time_persistent_variables_of_one_system(write):
    path = write(
        "resource,time,server,queue,capacity,queue_size,system,limit,replication\n"
        "desk,1,1,0,1,Inf,1,Inf,1\ndesk,2,1,1,1,Inf,2,Inf,1\ntill,3,1,0,1,Inf,1,Inf,1\n"
    )
    log = read_log(path)
    assert log.index.names == ["resource", "rep", "obs"]
    first = log.iloc[:2]
    pd.testing.assert_frame_equal(first.simout.rep_means(), first.simout.time_average())
    assert log["system"].tolist() == [1, 2, 1]


def test_simmer_arrivals_are_one_run_in_the_order_of_leaving(write):
    stays = [
        (f"{kind}{i}", 10 * i + lag) for kind, lag in (("guest", 0), ("room", 1)) for i in range(8)
    ]
    rows = [f"{name},{start},{100 + k},1,TRUE,1\n" for k, (name, start) in enumerate(stays)]
    path = write("name,start_time,end_time,activity_time,finished,replication\n" + "".join(rows))
    with pytest.warns(SimoutRemark, match="generators 'guest', 'room' were pooled"):
        assert len(read_log(path)) == 16
    assert read_log(path, by="generator").groupby("generator").size().tolist() == [8, 8]


def omnetpp(body, repetition=0, load=1, seedset=None, run=None):
    return (
        f"version 3\nrun {run or f'Base-{load}-{repetition}'}\nattr configname Base\n"
        f'attr iterationvars "$load={load}, $kind=\\"a, b\\""\nattr repetition {repetition}\n'
        f"attr seedset {repetition if seedset is None else seedset}\nconfig **.rate 5\n\n{body}"
    )


def scalars(value):
    return (
        f'par Net.q size 4\nattr repetition 9\nscalar Net.q "lost jobs" {value}\nattr unit s\n'
        "statistic Net.q stay:histogram\nfield count 3\nfield mean 2.5\nbin\t-inf\t0\n"
    )


VECTORS = (
    "vector 0 Net.q wait:vector ETV\nattr interpolationmode none\n"
    'vector 1 Net.q "queue length" TV\nattr interpolationmode sample-hold\n'
    "0\t5\t1\t0.5\n0\t6\t1\t1.5\n1\t0\t0\n1\t1\t3\n0\t9\t4\t7\n1\t4\t0\n"
)


def test_omnetpp_scalars_find_their_system_and_replication(write):
    runs = [(1, 0, 3), (1, 1, "nan"), (0.5, 0, 8)]
    paths = [write(omnetpp(scalars(x), rep, load), f"{load}-{rep}.sca") for load, rep, x in runs]
    log = read_log(paths)
    assert list(log) == ["Net.q.lost jobs", "Net.q.stay:histogram:mean"]
    assert log.index.tolist() == [(0.5, 0), (1, 0), (1, 1)]
    np.testing.assert_array_equal(log, [[8, 2.5], [3, 2.5], [np.nan, 2.5]])


def test_omnetpp_vectors_keep_every_value_at_its_time(write):
    paths = [write(omnetpp(VECTORS), "a.vec"), write(omnetpp(scalars(3)), "a.sca")]
    log = read_log(paths).loc[0]
    assert list(log["Net.q.wait:vector"].dropna().items()) == [(1, 0.5), (1, 1.5), (4, 7)]
    assert log["Net.q.queue length"].dropna().simout.time_average() == 2.25
    assert log["Net.q.lost jobs"].dropna().tolist() == [3]
    assert read_log(paths, values="*wait*").iloc[:, 0].tolist() == [0.5, 1.5, 7]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (VECTORS.replace("\t1.5", ""), r"line 14: '0\\t6\\t1' is not a valid line"),
        (VECTORS + "7\t1\t2\t3\n", "line 19: .* vector is not declared"),
        (VECTORS.replace("0.5", "0,5"), "line 13: "),
        ("scalar Net.q lost many\n", "line 9: 'scalar Net.q lost many'"),
        ("", "no results in this file"),
    ],
)
def test_omnetpp_damage_is_named_by_line(write, body, message):
    with pytest.raises(SimoutError, match=message):
        read_log(write(omnetpp(body), "a.vec"))


def test_omnetpp_file_of_a_run_that_was_killed(write):
    with warns_once("line 19: Left out the last line"):
        log = read_log(write(omnetpp(VECTORS + "0\t11\t5"), "a.vec"), values="*wait*")
    assert len(log) == 3


def test_omnetpp_repeated_runs_are_not_independent_replications(write):
    first = write(omnetpp(scalars(3)), "a.sca")
    with pytest.raises(SimoutError, match="same repetition of the same configuration"):
        read_log([first, write(omnetpp(scalars(3), run="again"), "b.sca")])
    with pytest.raises(SimoutError, match="is in a.sca too"):
        read_log([first, write(omnetpp(scalars(3)), "b.sca")])
    with warns_once("share a seed set"):
        read_log([first, write(omnetpp(scalars(3), 1, seedset=0), "b.sca")])


def scavetool(times, values):
    return (
        "run,type,module,name,attrname,attrvalue,value,mean,vectime,vecvalue\n"
        "A-1,runattr,,,repetition,1,,,,\nA-0,runattr,,,repetition,0,,,,\n"
        'A-0,param,Net.q,kind,,,"""fifo""",,,\nA-0,scalar,Net.q,lost,,,3.5,,,\n'
        "A-1,scalar,Net.q,lost,,,4.5,,,\nA-0,histogram,Net.q,stay,,,,2.5,,\n"
        f"A-0,vector,Net.q,length,,,,,{times},{values}\n"
        "A-0,attr,Net.q,length,interpolationmode,sample-hold,,,,\n"
    )


def test_scavetool_with_a_long_vector_in_one_cell(write):
    numbers = " ".join(map(str, range(30_000)))
    log = read_log(write(scavetool(numbers, numbers)))
    assert log["Net.q.length"].dropna().tolist() == list(range(30_000))
    assert log["Net.q.lost"].dropna().droplevel("obs").to_dict() == {0: 3.5, 1: 4.5}
    assert log["Net.q.stay:mean"].mean() == 2.5
    with pytest.raises(SimoutError, match="line 8: .* has 3 times and 2 values"):
        read_log(write(scavetool("1 2 3", "4 5")))


def test_a_scavetool_scalar_that_is_not_a_number_raises_an_error(write):
    content = scavetool("1 2", "4 5").replace("3.5", "many").replace("4.5", "few")
    with pytest.raises(SimoutError, match="'value' holds no numbers"):
        read_log(write(content))


def test_a_vector_exported_as_two_columns(write):
    with warns_once("The second column has no name"):
        log = read_log(write("wait of Net.q,\n0.5,3\n1.5,1\n4,2\n"))
    assert log["wait of Net.q"].to_dict() == {0.5: 3, 1.5: 1, 4: 2}


def test_parameters_lose_the_quotes_of_a_string(write):
    path = write(netlogo(["rule", "[step]", "x"], [1, '"near"', 9, 4], [2, '"far"', 9, 5]))
    assert read_log(path, factors=False).index.unique("system").tolist() == ["far", "near"]
    assert read_log(path, factors=True).index.unique("rule").tolist() == ["far", "near"]


def test_jaamsim_outputs_that_were_not_evaluated(write):
    text = "Scenario\tReplication\t[Q].Length\t\t[D].Use\t\n" + "".join(
        f"1\t{rep}\t[Q].Length\t\t0.{rep}\t\n" for rep in (1, 2)
    )
    with warns_once(r"could not evaluate '\[Q\].Length'"):
        assert list(read_log(write(text, "model.dat"))) == ["[D].Use"]
    with pytest.raises(SimoutError, match="could not evaluate"):
        read_log(write(text.replace("0.1", "[D].Use").replace("0.2", "[D].Use"), "model.dat"))


@pytest.mark.parametrize(
    ("values", "axes"), [((70, 80, 90), ["rep"]), ((0, 1, 2), ["system", "rep"])]
)
def test_omnetpp_seeds_listed_as_a_variable_are_replications(write, values, axes):
    text = "version 3\n" + "".join(
        f"run G-{run}\nattr iterationvars $0={value}\nattr runnumber {run}\nattr seedset {value}\n"
        f"\nscalar Net.q lost {run}\n"
        for run, value in enumerate(values)
    )
    assert read_log(write(text, "G.sca"), factors=False).index.names == axes


def test_omnetpp_states_with_named_values_are_time_persistent(write):
    body = 'vector 0 Net.q mode TV\nattr enum "OFF=0, ON=1"\n0\t0\t0\n0\t3\t1\n0\t4\t0\n'
    for attrs, levels in (("", ["Net.q.mode"]), ("\nattr interpolationmode none", [])):
        path = write(omnetpp(body.replace(" TV", f" TV{attrs}")), "a.vec")
        assert list(read(path, Request(GivenRoles({}, [], None))).levels) == levels


def test_omnetpp_run_attributes_are_not_results(write):
    body = "scalar _runattrs_ load 1\nscalar Net.q lost 3\n"
    assert list(read_log(write(omnetpp(body), "a.sca"))) == ["Net.q.lost"]


def test_omnetpp_scalars_beside_vectors_are_replications(write):
    waits = np.random.default_rng(1).normal(5, size=(5, 200))
    paths = []
    for rep, lost in enumerate([3.5, 4.25, 2.0, 3.0, 4.5]):
        rows = "".join(f"0\t{time}\t{wait}\n" for time, wait in enumerate(waits[rep]))
        body = f"scalar Net.q lost {lost}\nvector 0 Net.q wait TV\n{rows}"
        paths.append(write(omnetpp(body, rep), f"{rep}.sca"))
    log = read_log(paths)
    together, fields = log.simout.ci(), ["estimate", "lower", "upper", "n", "status", "method"]
    for name in log:
        alone = log[name].dropna().simout.ci()
        assert together.loc[name, fields].tolist() == alone[fields].tolist()
    assert together["method"].tolist() == ["replications", "pooled_runs"]
