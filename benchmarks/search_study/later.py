"""Three models that were written independently of `search`, to test it on what it has not seen."""

from collections.abc import Iterator

import numpy as np
from scipy import signal, stats

from .models import Problem, Responses, numbered, vector

# A mine has work for 12 trucks. One that breaks down is inspected and then repaired, and a spare
# takes its place. Overtime speeds the repairs up. Times are in days.

WORKSHOP = {
    "spares": range(25),
    "inspectors": range(1, 9),
    "mechanics": range(1, 13),
    "pace": (0.6, 2.0),
}
TRUCKS, DAYS = 12, 25
UPTIME, INSPECTION, REPAIR = 6.0, 0.7, 2.0


def stations(design: dict) -> list[tuple[int, float]]:
    """The servers and the mean time of each stage of a truck's cycle."""
    repair = REPAIR / design["pace"]
    return [(TRUCKS, UPTIME), (design["inspectors"], INSPECTION), (design["mechanics"], repair)]


def steady_state(design: dict) -> tuple[np.ndarray, np.ndarray]:
    """Every split of the fleet over the stages, and its probability, which has product form."""
    fleet = TRUCKS + design["spares"]
    first, second = np.triu_indices(fleet + 1)
    splits = np.array([first, second - first, fleet - second])
    weight = np.ones(len(first))
    for counts, (servers, time) in zip(splits, stations(design), strict=True):
        busy = np.minimum(np.arange(1, fleet + 1), servers)
        weight *= np.append(1, np.cumprod(time / busy))[counts]
    return splits, weight / weight.sum()


def workshop_responses(design: dict, working: float) -> Responses:
    wages = 3 * design["inspectors"] + design["mechanics"] * (2.5 + 1.5 * design["pace"] ** 3)
    outlay = 2 * design["spares"] + wages
    lost = 15 * (TRUCKS - working)
    return {"cost": outlay + lost, "outlay": outlay, "availability": working / TRUCKS}


def workshop(design: dict, rng: np.random.Generator) -> Responses:
    import simpy

    env = simpy.Environment()
    # A stream for each stage keeps common random numbers in step between designs.
    streams = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=3)]
    stages = [(simpy.Resource(env, servers), time) for servers, time in stations(design)]
    worked = 0.0

    def truck(stage: int) -> Iterator[simpy.Event]:
        nonlocal worked
        while True:
            resource, time = stages[stage]
            request = resource.request()
            yield request
            stay = streams[stage].exponential(time)
            if stage == 0:
                worked += min(stay, DAYS - env.now)
            yield env.timeout(stay)
            resource.release(request)
            stage = (stage + 1) % len(stages)

    splits, chance = steady_state(design)
    for stage, count in enumerate(splits[:, rng.choice(len(chance), p=chance)]):
        for _ in range(count):
            env.process(truck(stage))
    env.run(until=DAYS)
    return workshop_responses(design, worked / DAYS)


def workshop_means(design: dict) -> Responses:
    splits, chance = steady_state(design)
    return workshop_responses(design, chance @ np.minimum(splits[0], TRUCKS))


# A shop delivers within a radius, for a fee. Orders that its own fleet cannot carry go to a dear
# courier. The cost is the loss per day over a week, so a profit is negative. Each kind of vehicle
# has its own best fleet, radius and fee.

# The cost per day and per kilometre, the speed in km/h, and the orders carried on a trip.
VEHICLES = {
    "van": (185, 0.40, 26, 6),
    "bicycle": (85, 0.02, 13, 2),
    "lorry": (240, 0.75, 20, 16),
    "scooter": (106, 0.10, 27, 2),
}
DELIVERY = {
    "vehicle": list(VEHICLES),
    "fleet": range(1, 25),
    "radius": (1.0, 12.0),
    "fee": (0.0, 10.0),
}
WEEK, ATTENDANCE = 6, 0.92
STEADINESS = 12  # the shape of the gamma distribution of a day's demand


def market(design: dict) -> tuple[float, float]:
    """The mean orders of a day, and how many of them a vehicle can deliver."""
    _, _, speed, load = VEHICLES[design["vehicle"]]
    radius = design["radius"]
    orders = 900 * radius**2 / (radius**2 + 16) * np.exp(-((design["fee"] / 6) ** 2))
    hours_per_order = 0.07 + (0.1 + radius * (1.3 + 0.12 * load) / speed) / load
    return orders, 8 / hours_per_order


def delivery_cost(design: dict, orders: float, carried: float) -> Responses:
    per_day, per_km, _, load = VEHICLES[design["vehicle"]]
    radius = design["radius"]
    driving = carried * per_km * radius * (1.3 / load + 0.12)
    courier = (orders - carried) * (9 + 1.5 * radius)
    return {"cost": design["fleet"] * per_day + driving + courier - orders * (5 + design["fee"])}


def delivery(design: dict, rng: np.random.Generator) -> Responses:
    mean, capacity = market(design)
    busyness = rng.gamma(STEADINESS, 1 / STEADINESS, WEEK)
    # Every possible driver gets a draw, so that the size of the fleet does not shift the stream.
    present = rng.random((max(DELIVERY["fleet"]), WEEK)) < ATTENDANCE
    orders = rng.poisson(mean * busyness)
    carried = np.minimum(orders, capacity * present[: design["fleet"]].sum(axis=0))
    return delivery_cost(design, orders.mean(), carried.mean())


def delivery_means(design: dict) -> Responses:
    """A day's orders are negative binomial, and its drivers binomial."""
    mean, capacity = market(design)
    orders, drivers = np.arange(int(8 * mean) + 30), np.arange(design["fleet"] + 1)
    demand = stats.nbinom.pmf(orders, STEADINESS, STEADINESS / (STEADINESS + mean))
    supply = stats.binom.pmf(drivers, design["fleet"], ATTENDANCE)
    return delivery_cost(
        design, mean, demand @ np.minimum.outer(orders, capacity * drivers) @ supply
    )


# The eight gaps between nine operations in one theatre, in minutes. An operation takes a lognormal
# time, and one that overruns delays the rest. A run is the mean of three days.

THEATRE = numbered("gap", 8, (10.0, 150.0))
MEAN_LENGTHS = np.array([30, 55, 25, 80, 40, 35, 65, 30, 45])
SIGMAS = np.array([0.35, 0.5, 0.3, 0.55, 0.65, 0.4, 0.45, 0.6, 0.4])
MUS = np.log(MEAN_LENGTHS) - SIGMAS**2 / 2
LISTS = 3
MINUTES = np.arange(0, 3000, 0.25)


def theatre_responses(gaps: np.ndarray, waits: list[float], last: float) -> Responses:
    """From the waits of the second to ninth patients and the length of the last operation."""
    wait, finish = sum(waits) / len(MEAN_LENGTHS), gaps.sum() + waits[-1] + last
    return {"cost": finish + 4 * wait, "finish": finish, "wait": wait}


def theatre(design: dict, rng: np.random.Generator) -> Responses:
    gaps = vector(design, THEATRE)
    lengths = rng.lognormal(MUS, SIGMAS, (LISTS, len(MUS))).T
    walk = np.cumsum(lengths[:-1] - gaps[:, None], axis=0)
    waits = walk - np.minimum.accumulate(np.minimum(walk, 0))
    return theatre_responses(gaps, waits.mean(axis=1).tolist(), lengths[-1].mean())


def theatre_means(design: dict) -> Responses:
    """Lindley's recursion for the distribution of the wait, on a grid. Good to about 0.002."""
    gaps, step = vector(design, THEATRE), MINUTES[1]
    chance, waits = np.ones(1), []
    for gap, mu, sigma in zip(gaps, MUS[:-1], SIGMAS[:-1], strict=True):
        # The length less the gap, rounded to the grid, from a point below its least value.
        below = int(THEATRE["gap1"][1] / step) + 1
        edges = MINUTES - (below - 0.5) * step + gap
        overrun = np.diff(stats.lognorm.cdf(edges, sigma, scale=np.exp(mu)), prepend=0)
        unclipped = signal.fftconvolve(chance, overrun)[: len(MINUTES)]
        chance = np.append(unclipped[: below + 1].sum(), unclipped[below + 1 :])
        waits.append(chance @ MINUTES[: len(chance)])
    return theatre_responses(gaps, waits, MEAN_LENGTHS[-1])


# The optima come from the exact means. Whole numbers and text were enumerated, with a numerical
# solver for the continuous factors. The means of the theatre are convex in the gaps.
CHEAPEST_GAPS = (25.08, 56.29, 26.98, 84.45, 51.22, 39.59, 69.16, 28.46)
PUNCTUAL_GAPS = (30.26, 68.53, 29.73, 103.01, 63.1, 45.01, 80.88, 34.8)
LATER = (
    Problem("workshop", workshop, workshop_means, WORKSHOP, (9, 2, 5, 1.0446)),
    Problem("delivery", delivery, delivery_means, DELIVERY, ("scooter", 13, 4.93, 4.562)),
    Problem("theatre", theatre, theatre_means, THEATRE, CHEAPEST_GAPS),
)
LATER_TARGETS = (
    Problem(
        "workshop",
        workshop,
        workshop_means,
        WORKSHOP,
        (8, 2, 5, 1.06086),
        values="outlay",
        at_least={"availability": 0.95},
    ),
    Problem(
        "theatre",
        theatre,
        theatre_means,
        THEATRE,
        PUNCTUAL_GAPS,
        values="finish",
        at_most={"wait": 10},
    ),
)
