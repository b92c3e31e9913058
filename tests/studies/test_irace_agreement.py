"""What we make of a scenario, held against R and irace themselves."""

import random
import re
import shutil

import numpy as np
import pytest

from srptw.expressions import Expression
from srptw.parameters import Parameter
from studies.definitions.domains import Choices
from studies.definitions.irace.configurations import configurations_text
from studies.definitions.irace.formulas import Translator
from studies.definitions.irace.syntax import parsed_text
from studies.definitions.irace.values import as_text
from tests.studies.scenarios import PARAMETERS, PUBLIC, Scenario, in_r
from tracking.ledger.records import Run

CHOICES = {
    "a.b": ["1", "2", "10", "0.0001", "1e+05", "2.0"],
    "w": ["x", "y", "TRUE", "2"],
    "n": None,
    "lambda": None,
}
NUMBERS = ["0", "1", "2", "2.5", "10", "0.0001", "100000", "3L", "-2", "TRUE"]
PATTERNS = ['"^[12]"', '"x|y"', '"."', '"[[:alpha:]]"', '"tr"', r'"\\.0+$"', '"1e+"']
GREPL_FLAGS = ["", ", fixed = TRUE", ", TRUE", ", ignore.case = FALSE, perl = TRUE"]
TEXTS = ['"x"', "'y'", '"2"', '"2.0"', '"10"', '"TRUE"', '"z"']


def number(rng, depth):
    if not depth or rng.random() < 0.3:
        return rng.choice(["n", "lambda", "n", "as.numeric(a.b)", *NUMBERS[:5]])
    one, other = number(rng, depth - 1), number(rng, depth - 1)
    forms = [
        "{} + {}",
        "{} - {}",
        "{} * {}",
        "({} - {})",
        "-{}",
        "{}^2",
        "min({}, {})",
        "max({}, {})",
        "round({})",
    ]
    forms += [
        "floor({} / 4)",
        "ceiling({})",
        "trunc({})",
        "abs({})",
        "({}) %% 2",
        "({}) %/% 2",
        "as.integer({})",
        "sum({}, {})",
        "max(c({}, {}))",
    ]
    return rng.choice(forms).format(one, other)


def condition(rng, depth):
    if depth and rng.random() < 0.7:
        forms = [
            "{} & {}",
            "{} && {}",
            "{} | {}",
            "{} || {}",
            "!{}",
            "!({})",
            "({} | {})",
            "xor({}, {})",
            "isTRUE({})",
            "any({}, {})",
            "all(c({}, {}))",
        ]
        return rng.choice(forms).format(condition(rng, depth - 1), condition(rng, depth - 1))
    name, constant, sign = rng.choice(list(CHOICES)), rng.choice(NUMBERS + TEXTS), rng.choice(["==", "!="])
    members = ", ".join(rng.sample(rng.choice([NUMBERS, [*NUMBERS, *TEXTS, "NA"]]), 3))
    order = rng.choice(["<", "<=", ">", ">=", "=="])
    return rng.choice(
        [
            f"{name} {sign} {constant}",
            f"{constant} {sign} {name}",
            f"{name} {sign} {rng.choice(list(CHOICES))}",
            f"{name} %in% c({members})",
            f"{name} %in% 1:3",
            f"is.na({name})",
            f"grepl({rng.choice(PATTERNS)}, {rng.choice(['a.b', 'x = w'])}{rng.choice(GREPL_FLAGS)})",
            f"{constant} %in% c(a.b, w)",
            f"a.b {order} {rng.choice(['2', '10', '3', 'w'])}",
            f"{number(rng, 2)} {order} {number(rng, 2)}",
        ]
    )


def in_r_spelling(value):
    return "NA" if value is None else f'"{value}"' if isinstance(value, str) else repr(value)


def test_translated_conditions_mean_what_they_do_in_r(tmp_path):
    rng = random.Random(1)
    texts = [condition(rng, 2) for _ in range(1500)]
    pools = {name: [*(values or [1.0, 2.0, 2.5, -1.5, 10.0]), None] for name, values in CHOICES.items()}
    rows = [{name: rng.choice(pool) for name, pool in pools.items()} for _ in range(30)]
    (tmp_path / "conditions.R").write_text("\n".join(texts))
    lists = ", ".join(
        f"list({', '.join(f'{k} = {in_r_spelling(v)}' for k, v in row.items())})" for row in rows
    )
    script = f"""rows <- list({lists})
        for (e in parse("conditions.R"))
            cat(sapply(rows, function(row) +isTRUE(eval(e, row))), "\\n", sep = "")"""
    declared = [Parameter(name, "" if values else 0.0) for name, values in CHOICES.items()]
    for text, expected in zip(texts, in_r(script, tmp_path), strict=True):
        ours = Expression(Translator(CHOICES).translated(parsed_text(text), bool), declared, bool)
        assert "".join(str(int(bool(ours(row)))) for row in rows) == expected, (text, ours.text)


def test_numbers_are_spelled_as_r_spells_them(tmp_path):
    numbers = [digits * 10.0**power for digits in (1, -2, 15, 123, 1234567) for power in range(-9, 9)]
    numbers = [float(f"{each:.10g}") for each in numbers]
    assert list(map(as_text, numbers)) == in_r(f"writeLines(as.character(c{tuple(numbers)}))", tmp_path)


def as_version_4(scenario, source):
    """Move what a scenario for irace 3 has in other places into the parameters' file, as irace 4 wants it."""
    text, keys = source.read_text(), scenario.path.read_text()
    if "[forbidden]" not in text and (forbidden := source.with_name("forbidden.txt")).exists():
        text += f"\n[forbidden]\n{forbidden.read_text()}"
    if digits := re.search(r"(?m)^digits = \d+", keys):
        text += f"\n[global]\n{digits[0]}\n"
    scenario.write("v4-parameters.txt", text.replace("||", "|").replace("&&", "&"))
    keys = re.sub(r"(?m)^(digits|forbiddenFile|parameterFile|configurationsFile) *=.*", "", keys)
    usual = "" if re.search(r"(?m)^trainInstances", keys) else 'trainInstancesDir = "Instances"'
    scenario.write("v4-scenario.txt", f'{keys}\nparameterFile = "v4-parameters.txt"\n{usual}\n')


def stand_in(name, folder):
    """Return a published scenario with a recording runner and instances, and its parameters' file."""
    scenario = Scenario(folder / "a" / "b" / "c")
    if name == "ours":
        scenario.write("scenario.txt", "boundMax = 7\nmaxExperiments = 99")
        scenario.write("parameters.txt", PARAMETERS + "\n")
        return scenario, scenario.folder / "parameters.txt"
    if not PUBLIC:
        pytest.skip("SRPTW_IRACE names no folder of published scenarios")
    shutil.copytree(
        PUBLIC / name.partition("-")[0], scenario.folder, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    scenario.folder.chmod(0o755)
    text = scenario.path.read_text()
    scenario.write(
        "scenario.txt",
        text.replace("targetEvaluator", "#").replace("-cat", "-mixed" if "-" in name else "-cat"),
    )
    keys = dict(re.findall(r'(?m)^(\w+) = "(.*)"', scenario.path.read_text()))
    for key in keys.keys() & {"execDir", "trainInstancesDir", "testInstancesDir"}:
        scenario.instances(keys[key], 5)
    scenario.runner("echo 1", keys.get("targetRunner", "target-runner"))
    return scenario, scenario.folder / keys.get("parameterFile", "parameters.txt")


COMPARISON = r"""
scenario <- checkScenario(readScenario("v4-scenario.txt"))
parameters <- scenario$parameters
for (each in parameters$get()) {
    cat("@domain", each$name, paste0(each$type, each$transform), as.character(each$domain), sep = "\t")
    cat("\n")
}
table <- read.table("ours.txt", header = TRUE, colClasses = "character", check.names = FALSE)
for (name in parameters$names_numeric) table[[name]] <- as.numeric(table[[name]])
wrong <- 0
for (row in seq_len(nrow(table))) {
    values <- lapply(table, `[[`, row)
    for (each in parameters$get()) {
        value <- values[[each$name]]
        wrong <- wrong + (irace:::conditionsSatisfied(each$condition, values) == is.na(value))
        if (!is.na(value) && each$type %in% c("i", "r")) {
            ends <- irace:::getDependentBound(each, values)
            wrong <- wrong + (value < ends[1] || value > ends[2])
        }
    }
}
cat("@wrong", wrong, "\n")
cat("@allowed", nrow(readConfigurationsFile("ours.txt", parameters)), "\n")
setwd(scenario$execDir)
for (row in 1:20) target_runner_default(list(
    id_configuration = 1, id_instance = 2, seed = 77, instance = scenario$instances[2],
    bound = scenario$boundMax, configuration = as.list(table[row, parameters$names])), scenario)
"""


@pytest.mark.parametrize("name", ["ours", "acotsp", "ga", "lkh", "moaco", "scip", "spear", "spear-mixed"])
def test_domains_activity_forbidden_lines_and_calls_agree_with_irace(tmp_path, name):
    scenario, source = stand_in(name, tmp_path)
    tuning, rng = scenario.tuning(), np.random.default_rng(0)
    space, names = tuning.space, [parameter.name for parameter in tuning.space.algorithm.parameters]
    drawn = [space.configure(space.draw(rng)) for _ in range(1000)]
    drawn = list({each.key: each for each in drawn}.values())  # irace refuses one that is listed twice
    rows = [configurations_text(names, each.params).splitlines()[1] for each in drawn]
    scenario.write("ours.txt", "\n".join([" ".join(names), *rows, ""]))
    as_version_4(scenario, source)
    printed = in_r(COMPARISON, scenario.folder)

    assert {"@wrong 0 ", f"@allowed {len(rows)} "} <= set(printed)
    domains = [line.split("\t")[1:] for line in printed if line.startswith("@domain")]
    assert [domain[0] for domain in domains] == names
    for parameter, kind, *theirs in domains:
        ours = (
            space.dimensions[parameter].values
            if parameter in space.dimensions
            else Choices((drawn[0].params[parameter],))
        )
        if isinstance(ours, Choices):
            assert (kind, theirs) == ("co"[ours.ordered], list(ours.values))
        else:
            assert (
                kind == "ri"[isinstance(space.algorithm.parameter(parameter).default, int)] + "log" * ours.log
            )
            assert all(
                isinstance(end, Expression) or end == float(t)
                for end, t in zip((ours.low, ours.high), theirs, strict=True)
            )

    from_irace, second = scenario.calls(), next(each for each in tuning.train if each.number == 2)
    assert all(tuning.problem.solve(Run(second, each, 77), 60).total for each in drawn[:20])
    assert len(from_irace) == 20
    assert [[folder, "1", *rest] for folder, _, *rest in scenario.calls()] == from_irace


def test_instance_lines_and_missing_values_are_read_as_irace_4_reads_them(tmp_path):
    keys = 'maxExperiments = 99\ntrainInstancesFile = "train.txt"\nconfigurationsFile = "first.txt"\n'
    scenario = Scenario(tmp_path, keys, 'kind "-k" c (a, b)\nrule "-r" c (x, y) | kind == "b"\n')
    scenario.write("train.txt", "--file Instances/i1.txt\n--file Instances/i2.txt\n")
    scenario.write("first.txt", "kind rule\na <NA>\n")
    script = """scenario <- checkScenario(readScenario("scenario.txt"))
        first <- readConfigurationsFile("first.txt", scenario$parameters)
        writeLines(paste0("@", c(scenario$instances, first$kind, is.na(first$rule))))"""
    *lines, kind, has_no_rule = [line[1:] for line in in_r(script, tmp_path) if line.startswith("@")]
    tuning = scenario.tuning()
    assert sorted(" ".join(each.arguments) for each in tuning.train) == lines
    assert (tuning.space.default_params(), has_no_rule) == ({"kind": kind}, "TRUE")
