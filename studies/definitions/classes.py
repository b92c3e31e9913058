"""Sorts a study's instances into classes, by a feature or by conditions on several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import PlainValidator

from srptw.errors import InputError, located, unknown
from srptw.expressions import Expression, Figure
from srptw.parameters import Value, shown
from srptw.printable import printable
from srptw.schema import Record
from studies.definitions.features import FOLDER, feature_source, known_features, with_folders
from studies.definitions.files import StudyFile
from tracking.ledger.records import NAMELESS, StudyInstance

Classes = str | Mapping[str, str]  # a feature's name, or each class's condition


def _features(given: object) -> object:
    if not ((isinstance(given, str) and given) or callable(given)):
        raise ValueError(f"should be like 'features.csv' or 'features.py:describe', but is {given!r}")
    return given


def _classes(given: object) -> object:
    are_conditions = isinstance(given, dict) and all(isinstance(text, str) for text in given.values())
    if not (given and (isinstance(given, str) or are_conditions)):
        raise ValueError(
            f'should name a feature, or be like {{ small = "n <= 100", large = "n > 100" }}, but is {given!r}'
        )
    if isinstance(given, dict) and not all(name.strip() and printable(name) == name for name in given):
        raise ValueError("a class's name is empty, or holds a control character")
    return given


class ClassesRecord(Record):
    """The keys of `[problem]` that every problem has.

    Attributes:
        features: A CSV file or workbook with a row for each instance, or a function that is given an
            instance and returns a dict.
        classes: The feature whose values are the classes, or a condition for each class, as in
            `{ small = "n <= 100", large = "n > 100" }`. By default the folders, if there are several.
    """

    features: Annotated[str | Callable[..., Any], PlainValidator(_features)] | None = None
    classes: Annotated[Classes, PlainValidator(_classes)] | None = None


class Classifier:
    """Gives a study's instances their features and classes.

    Args:
        file: The study.
        as_given: Returns an instance as the user's function gets it.

    Attributes:
        classes: What the file says of them.
    """

    def __init__(self, file: StudyFile, as_given: Callable[[StudyInstance], Any]) -> None:
        table = file.content.get("problem") or {}
        with located("problem"):
            record = ClassesRecord.parse(
                {key: table[key] for key in ClassesRecord.model_fields if key in table}
            )
            with located("features"):
                self._source = record.features and feature_source(record.features, file.folder, as_given)
        self.classes = record.classes

    def described(self, instances: Sequence[StudyInstance]) -> list[StudyInstance]:
        """Return the instances of one list, each with all its features and its class."""
        listed = with_folders(instances)
        if (self._source or self.classes) and any(each.instance.name == NAMELESS for each in listed):
            raise InputError("problem: features and classes describe instances, and the study lists none")
        if self._source:
            with located("problem: features"):
                added = zip(listed, self._source(listed), strict=True)
            listed = [replace(each, features={**each.features, **own}) for each, own in added]
        folders = {each.features.get(FOLDER) for each in listed}
        are_sorted = None not in folders and 1 < len(folders) <= len(listed) / 2
        are_sorted = are_sorted and not any(each.class_name for each in listed)
        if not (classes := self.classes or (are_sorted and FOLDER)):
            return listed
        with located("problem: classes"):
            names = classes_of(listed, classes)
        return [replace(each, class_name=name) for each, name in zip(listed, names, strict=True)]


def classes_of(instances: Sequence[StudyInstance], classes: Classes) -> list[str]:
    """Return each instance's class.

    Raises:
        InputError: An instance is in no class, or in two.
    """
    rows = {each.instance.name: known_features(each) for each in instances}
    examples = {name: value for row in rows.values() for name, value in row.items()}
    if not rows:
        return []
    if isinstance(classes, str):
        if classes not in examples:
            raise InputError(unknown("feature", classes, examples))
        for name in (name for name, row in rows.items() if row.get(classes, "") == ""):
            raise InputError(f"{name} has no value for {classes}")
        return [printable(shown(row[classes])) for row in rows.values()]
    conditions, declared = {}, [Figure(*each) for each in examples.items()]
    for name, text in classes.items():
        with located(name):
            conditions[name] = Expression(text, declared, bool, noun="feature")
    for feature in sorted({name for condition in conditions.values() for name in condition.names}):
        if len({isinstance(row[feature], str) for row in rows.values() if feature in row}) > 1:
            raise InputError(f"{feature} is a text on some instances, and a number on others")
    return [_class_of(name, row, conditions) for name, row in rows.items()]


def _class_of(instance: str, features: Mapping[str, Value], conditions: Mapping[str, Expression]) -> str:
    used = sorted({name for condition in conditions.values() for name in condition.names})
    met = [name for name, condition in conditions.items() if condition(features)]
    if len(met) != 1:
        values = ", ".join(
            f"{name} = {shown(features[name])}" if name in features else f"no {name}" for name in used
        )
        found = f"is both {met[0]} and {met[1]}" if met else "is in no class"
        raise InputError(f"{instance} ({values}) {found}; each instance must meet exactly one condition")
    return met[0]
