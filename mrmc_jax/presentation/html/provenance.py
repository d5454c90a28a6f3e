"""What a report was made from, so that it can be made again."""

from collections.abc import Mapping
from dataclasses import asdict, fields

from mrmc_jax.records.analysis import AnalysisRecord, Options, versions


def _text(value: object) -> str:
    if isinstance(value, Mapping):
        return f"({_listed(value)})"
    return ", ".join(map(_text, value)) if isinstance(value, tuple | list) else str(value)


def _listed(values: Mapping[str, object]) -> str:
    return "; ".join(f"{name} = {_text(value)}" for name, value in values.items() if value is not None)


def _options_in_use(options: Options) -> dict[str, object]:
    """Those that every analysis rests on, and any other that is not at its default."""
    defaults = {field.name: field.default for field in fields(options) if field.name != "intervals"}
    return {name: value for name, value in asdict(options).items() if value != defaults.get(name)}


def provenance(result: AnalysisRecord) -> dict[str, str]:
    return {
        "Input": result.study.source or "not a named file",
        "SHA-256": result.study.checksum or "none: the study was not read from a file",
        "Options": _listed(_options_in_use(result.options)),
        "Versions": _listed(versions()),
    }
