"""Spaces from `.pcs`, JSON and YAML files mean what they mean to ConfigSpace."""

import warnings
import zipfile
from random import Random

import ConfigSpace as cs  # noqa: N813
import numpy as np
import pytest
from ConfigSpace.util import deactivate_inactive_hyperparameters

import srptw
from srptw import InputError
from studies.definitions.files import read_study
from studies.definitions.stored import Stored
from studies.definitions.tuning import parse_tuning
from studies.problems import problem_of

with warnings.catch_warnings(action="ignore"):
    from ConfigSpace.read_and_write import pcs, pcs_new

OLD_DIALECT = """
# as ParamILS and SMAC 2.08 have it
sp-restarts {luby, geometric,none}[luby] # a comment
sp-unit [10, 1000][100]il
decay [0.5,1] [0.95]
@1:level {0,1,2} [1]
Conditionals:
sp-unit | sp-restarts in {luby, geometric}
sp-unit | @1:level in {1,2}
Forbidden:
{sp-restarts=none, @1:level=0}
"""


def drawn_space(rng, form):
    """Return a random space with all that a form of file can hold."""
    space, is_rich, is_old = cs.ConfigurationSpace(), form in ("json", "yaml"), form == "old.pcs"
    kinds = [
        lambda name: cs.Categorical(name, ["x", "y-1", "2"]),
        lambda name: cs.Integer(name, (1, 4), log=rng.random() < 0.5),
        lambda name: cs.Float(name, (0.1, 2.0), log=rng.random() < 0.5),
        *[lambda name: cs.Categorical(name, ["lo", "mid", "hi"], ordered=True)] * (not is_old),
        *[lambda name: cs.Categorical(name, [True, False]), lambda name: cs.Categorical(name, [8, 2, 4])]
        * is_rich,
    ]
    space.add(parameters := [rng.choice(kinds)(f"p-{number}") for number in range(7)])

    def values(parameter):
        return list(getattr(parameter, "choices", getattr(parameter, "sequence", (2, 3))))

    def condition(child, parent):
        value, is_ordered = rng.choice(values(parent)), not hasattr(parent, "choices")
        if isinstance(parent, cs.UniformFloatHyperparameter):
            return rng.choice([cs.LessThanCondition, cs.GreaterThanCondition])(child, parent, 0.7)
        kinds = [cs.EqualsCondition, *[cs.GreaterThanCondition] * is_ordered]
        if not (is_old or space.parents_of[parent.name]):  # else ConfigSpace contradicts itself
            kinds.append(cs.NotEqualsCondition)
        listed = cs.InCondition(child, parent, values(parent)[:2])
        return listed if rng.random() < 0.3 else rng.choice(kinds)(child, parent, value)

    for number, child in enumerate(parameters[2:], 2):
        parents = [each for each in parameters[:number] if not is_old or hasattr(each, "choices")]
        if tests := [
            condition(child, each) for each in rng.sample(parents, min(rng.randrange(3), len(parents)))
        ]:
            space.add(
                rng.choice([cs.AndConjunction, cs.OrConjunction][: 2 - is_old])(*tests)
                if tests[1:]
                else tests
            )
    listed = [each for each in parameters if hasattr(each, "choices")]
    if listed[1:]:
        space.add(
            cs.ForbiddenAndConjunction(
                *(cs.ForbiddenEqualsClause(each, values(each)[-1]) for each in listed[:2])
            )
        )
    reals = [each for each in parameters if isinstance(each, cs.UniformFloatHyperparameter)]
    if is_rich and reals[1:]:
        low, high = sorted(reals[:2], key=lambda each: each.default_value)
        space.add(cs.ForbiddenGreaterThanRelation(low, high), cs.ForbiddenLessThanClause(low, 0.15))
    return space


def tuning_of(name, **tune):
    tune = {"algorithm": "mine", "program": ["echo", "{params}"], "parameters": name} | tune
    file = read_study({"problem": {}, "tune": tune})
    return parse_tuning(file, problem_of(file), Stored())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["old.pcs", "new.pcs", "json", "yaml"])
def test_the_same_values_apply_and_are_forbidden_as_in_configspace(lab, form):
    rng, forbidden, inactive = Random(form), 0, 0
    for _ in range(30):
        theirs = drawn_space(rng, form)
        if form.endswith("pcs"):
            lab.write((pcs if form == "old.pcs" else pcs_new).write(theirs), f"space.{form}")
        else:
            getattr(theirs, f"to_{form}")(f"space.{form}")
        ours, seeded = tuning_of(f"space.{form}").space, np.random.RandomState(1)
        assert ours.default_params() == pytest.approx(dict(theirs.get_default_configuration()))
        (unforbidden := cs.ConfigurationSpace()).add([*theirs.values(), *theirs.conditions])
        for _ in range(25):
            values = {
                name: np.asarray(each.sample_value(seed=seeded)).item() for name, each in theirs.items()
            }
            params = ours.build(lambda name, domain, values=values: values[name])
            try:
                active = dict(deactivate_inactive_hyperparameters(values, unforbidden))
                expected = pytest.approx(dict(cs.Configuration(theirs, active)))
            except cs.ForbiddenValueError:
                expected = None
            assert params == expected, (theirs, values)
            assert all(ours.holds(name, params) for name in params or ())
            forbidden, inactive = (
                forbidden + (params is None),
                inactive + (len(params or values) < len(values)),
            )
    assert forbidden > 3 and inactive > 50


def test_unequal_holds_for_a_parent_that_does_not_apply_as_in_configspaces_samples(lab):
    theirs, (a, b, c) = cs.ConfigurationSpace(seed=1), (cs.Categorical(name, ["x", "y"]) for name in "abc")
    theirs.add(a, b, c, cs.EqualsCondition(b, a, "x"), cs.NotEqualsCondition(c, b, "x"))
    theirs.to_json("space.json")
    ours, rng = tuning_of("space.json").space, np.random.default_rng(1)
    drawn = [ours.draw(rng) for _ in range(99)], theirs.sample_configuration(99)
    one, other = ({tuple(each.items()) for each in own} for own in drawn)
    assert one == other and (("a", "y"), ("c", "x")) in one


def test_a_file_as_people_write_it_with_a_value_held_and_a_rule_added(lab):
    lab.write(OLD_DIALECT.replace("\n", "\r\n"), "solver.pcs")
    space = tuning_of("solver.pcs", params={"decay": 0.9}, forbid=["`sp-unit` > 500"]).space
    assert space.default_params() == {"sp-restarts": "luby", "sp-unit": 100, "@1:level": "1"}
    assert space.described()["sp-unit"].items() >= {"low": 10, "high": 1000, "log": True}.items()
    assert "sp-unit" not in space.completed({"@1:level": "0"}) and len(space.forbid) == 2


@pytest.mark.parametrize(
    ("name", "text", "fault"),
    [
        ("a.pcs", "a [0, 1]", "a.pcs: line 1: .* is no parameter with its"),
        ("a.pcs", "a real [0, 1] [2]", "line 1: a: its default, 2.0, should lie from"),
        ("a.pcs", "a integer [0, 1.5] [1]", "line 1: '1.5' should be a whole number"),
        ("a.pcs", "a {x, y} [x]\n\nb [0, 1] [0]\nb | a == z", "line 4: a: unknown value 'z'"),
        ("a.pcs", "a {x, y} [x]\n{c = x}", "line 2: unknown parameter 'c'"),
        ("a.pcs", "a {x, y} [x]\n{ a > 1 }", "line 2: .* under `forbid`"),
        (
            "a.json",
            '{"hyperparameters": [{"name": "a", "type": "uniform_int"}]}',
            "a.json: a: lower: is missing",
        ),
        ("a.yaml", "a: [", "a.yaml: is not valid YAML"),
        ("a.txt", "", "a .pcs, .json or .yaml file"),
    ],
)
def test_a_fault_has_its_place(lab, name, text, fault):
    with pytest.raises(InputError, match=fault):
        tuning_of(lab.write(text, name).name)


@pytest.mark.long
def test_a_program_is_tuned_from_a_file_and_repeated_without_it(lab, shared_ray):
    lab.write(OLD_DIALECT, "solver.pcs")
    program = ["sh", "-c", "echo $(({param.sp-unit} + {param.@1:level}))"]
    tune = {"algorithm": "mine", "program": program, "parameters": "solver.pcs", "runs": 30}
    assert lab.tune({"problem": {}, "tune": tune}, defer_mlflow=False).best["sp-unit"] < 20
    assert len(lab.mlflow("study", "trial")) > 20
    entry = {"name": "mine", "program": program, "parameters": "solver.pcs", "tuned": "study"}
    assert lab.run({"name": "sweep", "problem": {}, "algorithms": [entry]}).frame["total"].max() < 25
    with zipfile.ZipFile(srptw.archive("sweep", output="all.zip")) as archive:
        assert sum(name.endswith("solver.pcs") for name in archive.namelist()) == 2
    (lab.folder / "solver.pcs").unlink()
    assert srptw.reproduce("study", sample=3, cpus=1).same == 3
