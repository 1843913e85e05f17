from support import case, example

from epiphase.model.structure import present_infected, seeded_infected


def test_a_strain_that_starts_at_zero_is_absent():
    model = case("absent_strain")
    values = model.values({"I1": [0.1, 0.1, 0], "I2": [0, 0.1, 0]})
    assert present_infected(model, values).T.tolist() == [[1, 0], [1, 1], [0, 0]]
    assert seeded_infected(model, values).T.tolist() == [[1, 0], [1, 1], [1, 1]]


def test_an_empty_compartment_is_present_where_it_is_fed():
    model = example("seir")
    assert present_infected(model, model.values({"b": [1, 0]})).T.tolist() == [[1, 1], [0, 1]]
