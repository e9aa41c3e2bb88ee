"""How many agents should a call centre have? Select the best number with a SimPy model."""

import simpy

import simacc

CALLS_PER_MINUTE, MINUTES_PER_CALL, SHIFT = 1.0, 4.0, 240
COST_PER_AGENT, COST_PER_MINUTE_WAITED = 60.0, 0.5


def shift(agents, rng):
    """One replication: one shift, continued until all its calls are served."""
    env = simpy.Environment()
    desk, waits = simpy.Resource(env, agents), []

    def call(duration):
        arrived = env.now
        with desk.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(duration)

    def calls():
        # A call's duration is drawn on arrival, so that under common random numbers every
        # staffing level receives the same calls.
        while True:
            yield env.timeout(rng.exponential(1 / CALLS_PER_MINUTE))
            if env.now > SHIFT:
                return
            env.process(call(rng.exponential(MINUTES_PER_CALL)))

    env.process(calls())
    env.run()
    cost = COST_PER_AGENT * agents + COST_PER_MINUTE_WAITED * sum(waits)
    return {"cost": cost, "wait": sum(waits) / len(waits)}


if __name__ == "__main__":
    choice = simacc.select(shift, [5, 6, 7, 8], delta=20, values="cost", minimize=True, seed=1)
    print(choice, "\n")
    wait = simacc.run_until(shift, [choice.best], abs_precision={"wait": 0.1}, n0=20, seed=2)
    print(wait[["estimate", "lower", "upper", "n", "status"]].round(2))
