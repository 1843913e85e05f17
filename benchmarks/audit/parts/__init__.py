"""The field's parts. Each is a function that draws its own choices and adds them to a `Draft`.

To add a part, write such a function and put it in `PARTS`, after those that it must know of.
Each has a random stream of its own, so a model that does not get the new part stays as it was.
"""

from benchmarks.audit.parts import course, hosts, noise, surroundings, transmission

PARTS = (
    hosts.units,
    hosts.kind_of_host,
    course.recovery,
    course.latency,
    course.disease_deaths,
    course.vaccination,
    transmission.route,
    transmission.backward_bifurcation,
    transmission.new_infections,
    transmission.second_strain,
    hosts.births_and_deaths,
    hosts.seasons,
    surroundings.kinds,
    surroundings.environment,
    surroundings.regimes,
    surroundings.delay,
    noise.noise,
    surroundings.jumps,
)
