"""From the record of a `certificate.json` to a `Certificate`. Each part is read by its own type."""

from dataclasses import fields
from typing import Any

import numpy as np

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.errors import InputError
from pr_models.files.headers import words
from pr_models.io.record import Record
from pr_models.results.certificate import KINDS, Certificate, Dual, RatioCertificate, Step

#: Certificates nest only a few deep, and a forged file must not exhaust the stack.
MAX_DEPTH = 12
#: The arrays that hold indices.
_INDICES = words("piece left_out source target probes sides pages links core listed cuts decisions")
#: In a tree of format 2, this stands for a leaf at both ends of a link.
_OLD_LEAF = -1


def read_certificate(record: Record, depth: int = 0) -> Certificate:
    if "kind" not in record.fields:
        record = Record(record.name, _migrated(record))
    return _of_kind(record, Certificate, depth)


def _of_kind(record: Record, wanted: Any, depth: int) -> Any:
    name = record.get("kind", str)
    if name not in KINDS or not issubclass(KINDS[name], wanted):
        raise InputError(f'{record.name}: "{name}" is no kind that can stand here.')
    if KINDS[name] is not RatioCertificate:
        return _read(record, KINDS[name], depth)
    parts = (_field(record, key, "Certificate", depth) for key in ("difference", "denominator"))
    return RatioCertificate.of(record.number("level"), *parts)


def _read(record: Record, kind: type, depth: int) -> Any:
    return kind(
        **{own.name: _field(record, own.name, str(own.type), depth) for own in fields(kind)}
    )


def _field(record: Record, key: str, kind: str, depth: int) -> Any:
    """`kind` is the field's annotation."""
    if depth > MAX_DEPTH:
        raise InputError(f"{record.name}: more than {MAX_DEPTH} certificates rest on each other.")
    match kind:
        case "float":
            return record.number(key)
        case "bool":  # formats 1 to 3 lack it
            return key in record.fields and record.get(key, bool)
        case "int" if key == "sign":
            return record.get(key, int)
        case "int":
            return record.index(key)
        case "Array" if key == "points":
            return record.table(key)
        case "Array":
            return record.indices(key) if key in _INDICES else record.vector(key)
        case "Dual":
            return _read(record.part(key), Dual, depth + 1)
        case "Certificate | None" if record.fields.get(key) is None:
            return None
        case "Certificate" | "Certificate | None":
            return read_certificate(record.part(key), depth + 1)
        case "tuple[Tangents, ...]":
            return tuple(_read(own, Tangents, depth) for own in record.parts(key))
        case "tuple[Step, ...]":
            return tuple(_of_kind(own, Step, depth) for own in record.parts(key))
    raise AssertionError(f"a certificate's field of the type {kind} has no reader")


def _migrated(record: Record) -> dict[str, Any]:
    """Formats 1 and 2 have one record for all kinds, in which absent parts are null."""
    own = record.fields
    if own.get("denominator") is not None:
        return own | {"kind": "ratio", "difference": own | {"denominator": None}}
    if own.get("tree") is not None:
        steps = _old_steps(record.part("tree"))
        return own | {"kind": "tree", "steps": steps, "left_out": []}
    if own.get("anchor") is not None:
        return own | record.get("anchor", dict) | {"kind": "anchored"}
    return own | {"kind": "bellman" if own.get("earlier") is None else "priced"}


def _old_steps(tree: Record) -> list[dict[str, Any]]:
    source, target, bounds = map(tree.vector, ("source", "target", "bounds"))
    if len(source) != len(target) or np.count_nonzero(source == _OLD_LEAF) != len(bounds):
        raise InputError(
            f"{tree.name} must have two ends for each link, and a bound for each leaf."
        )
    steps = [tree.fields | {"kind": "watch"}]
    claims = iter(bounds.tolist())
    for first, second in zip(source.tolist(), target.tolist(), strict=True):
        if first == _OLD_LEAF:
            steps.append({"kind": "few links", "bound": next(claims)})
        else:
            steps.append({"kind": "split link", "source": first, "target": second})
    return steps
