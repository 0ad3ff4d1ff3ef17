"""A checked scenario, with its paths resolved and its defaults filled in."""

import glob
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from netsim.clustering.sensitivity import calibrated_samples, theory_samples
from netsim.data import builtin
from netsim.data.partitions import PARTITIONS, natural_order
from netsim.errors import InputError, suggestion
from netsim.protocols import PROTOCOLS
from netsim.protocols.base import Protocol
from netsim.scenario.document import GENERATOR_KEYS, SOURCES, SYNTHETIC_KEYS, Document, Tables, bundled
from netsim.scenario.schema import Data, ProtocolKeys, Scenario, Topology
from netsim.topology.generators import GENERATORS, parameters

Model = TypeVar("Model", bound=BaseModel)

DEFAULT_SITES = 16


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    settings: Any  # a built-in protocol's Settings, or a user's table
    name: str
    notes: tuple[str, ...] = ()

    @property
    def builtin(self) -> Protocol | None:
        return PROTOCOLS.get(self.scenario.protocol.name)

    def with_samples(self, sites: int) -> "Plan":
        """The plan with a number in `protocol.samples`, if there is a k to choose one from."""
        keys = self.scenario.protocol
        if not keys.k or isinstance(keys.samples, int):
            return self
        factor = self.builtin.oversampling(sites) if self.builtin else 1
        sizes = keys.k, keys.z, keys.epsilon
        samples = theory_samples(*sizes) if keys.samples else min(round(factor * calibrated_samples(*sizes)), 2**50)
        return replace(
            self, scenario=self.scenario.model_copy(update={"protocol": keys.model_copy(update={"samples": samples})})
        )

    def tables(self) -> Tables:
        """The scenario with every default filled in. Arrays and graphs that came from Python are left out."""
        tables = self.scenario.model_dump(exclude_none=True)
        topology = tables["topology"]
        topology["nodes"] = {str(name): change for name, change in topology["nodes"].items()}
        if "file" in topology and Path(topology["file"]).parent == bundled("topologies").resolve():
            topology["file"] = Path(topology["file"]).name  # it stays valid when netsim is installed elsewhere
        if self.builtin:
            del tables["protocol"]["settings"]
            tables["protocol"] |= self.settings.model_dump(exclude_none=True)
        return tables


def make_plan(document: Document) -> Plan:
    tables = {key: value for key, value in document.tables.items() if key != "sweep"}
    protocol, own = tables.get("protocol"), {}
    name = protocol.get("name") if isinstance(protocol, dict) else None
    known = PROTOCOLS.get(str(name).lower())
    if isinstance(name, str) and not known and ":" not in name:
        hint = f'Name its function too: "{name}:main".' if name.endswith(".py") else suggestion(name, PROTOCOLS)
        raise InputError(f"{document.name}: protocol.name: there is no protocol {name!r}. {hint}")
    if known and isinstance(protocol, dict):
        own = {
            key: value for key, value in protocol.items() if key not in ProtocolKeys.model_fields or key == "settings"
        }
        tables["protocol"] = {key: value for key, value in protocol.items() if key not in own}
    settings = _validate(known.settings, own, document, ("protocol",)) if known else None
    scenario = _validate(Scenario, tables, document)
    try:
        data = _complete_data(scenario.data, document.folder)
        changes = {
            "data": data,
            "topology": _complete_topology(scenario.topology, data, document.folder),
            "protocol": _complete_protocol(scenario.protocol, data, document.folder),
        }
    except InputError as error:
        raise InputError(f"{document.name}: {error}") from None
    return Plan(
        scenario.model_copy(update=changes), settings or scenario.protocol.settings, document.name, document.notes
    )


def _validate(model: type[Model], tables: Tables, document: Document, prefix: tuple[str, ...] = ()) -> Model:
    try:
        return model.model_validate(tables, strict=True, context={"units_required": document.from_file})
    except ValidationError as failure:
        problems: dict[str, list[str]] = {}
        # A misspelt key is the likeliest cause of a missing one, so it comes first.
        for error in sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden"):
            path, keys = _locate(model, error["loc"])
            if error["type"] == "extra_forbidden":
                extra = [*ProtocolKeys.model_fields] if prefix else ["sweep"] * (len(path) == 1)
                text = f"unknown key. {suggestion(path[-1], [*keys, *extra])}"
            elif error["type"] == "missing":
                text = "this is required. Add it."
            elif error["type"] == "value_error":
                text = str(error["ctx"]["error"])
            else:
                wanted = "should be a table" if error["type"] == "model_type" else error["msg"].removeprefix("Input ")
                text = f"{wanted}, not {error['input']!r:.60}."
            problems.setdefault(".".join(map(str, (*prefix, *path))), []).append(text)
        lines = [f"{document.name}: {key}: {' Or: '.join(texts)}" for key, texts in problems.items()]
        raise InputError("\n".join(lines[:8])) from None


def _locate(model: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[int | str], list[str]]:
    """The key's path without pydantic's names for union members, and the keys of the table that holds it."""
    path: list[int | str] = []
    current: type[BaseModel] | None = model
    keys: list[str] = []
    for part in location:
        if isinstance(part, int) or path[-1:] == ["nodes"]:
            path.append(part)
        elif current is not None:
            path.append(part)
            keys = list(current.model_fields)
            current = _model_in(current.model_fields[part].annotation) if part in keys else None
    return path, keys


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _given(section: BaseModel, keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if getattr(section, key) is not None]


def _resolve(folder: Path, path: str) -> Path:
    if "\0" in path:
        raise InputError(f"{path!r} is not a path.")
    return (folder / Path(path).expanduser()).resolve()


def _complete_topology(topology: Topology, data: Data | None, folder: Path) -> Topology:
    sources = _given(topology, SOURCES["topology"])
    if len(sources) > 1:
        raise InputError(f"topology: {' and '.join(sources)} each give a network. Keep one.")
    changes: Tables = {}
    allowed: tuple[str, ...] = ()
    if sources in ([], ["kind"]):
        kind = changes["kind"] = (topology.kind or "star").lower().replace("_", "-").replace(" ", "-")
        if kind not in GENERATORS:
            raise InputError(f"topology.kind: there is no generator {kind!r}. {suggestion(kind, GENERATORS)}")
        allowed = ("sites", *parameters(kind))
        if topology.sites is None and not (data and data.partition == "column"):
            changes["sites"] = DEFAULT_SITES
    elif topology.file is not None:
        path, shipped = _resolve(folder, topology.file), bundled("topologies") / topology.file
        changes["file"] = str(shipped.resolve() if not path.exists() and shipped.is_file() else path)
    for key in _given(topology, GENERATOR_KEYS):
        if key not in allowed:
            raise InputError(f"topology.{key}: this does not apply to {changes.get('kind') or sources[0]}. Remove it.")
    return topology.model_copy(update=changes)


def _complete_data(data: Data | None, folder: Path) -> Data | None:
    if data is None:
        return None
    if len(_given(data, SOURCES["data"])) != 1:
        raise InputError("data: give exactly one of data.builtin, data.file, data.files and data.points.")
    if data.weights is not None and data.points is None:
        raise InputError("data.weights: this goes with data.points. For a file, set data.weight_column.")
    if data.builtin is not None and data.builtin not in builtin.BUILTIN:
        raise InputError(
            f"data.builtin: there is no data set {data.builtin!r}. {suggestion(data.builtin, builtin.BUILTIN)}"
        )
    defaults = builtin.parameters(data.builtin) if data.builtin else {}
    for key in set(_given(data, SYNTHETIC_KEYS)) - set(defaults):
        raise InputError(f"data.{key}: this does not apply to {data.builtin or 'your own data'}. Remove it.")
    changes: Tables = {key: value for key, value in defaults.items() if getattr(data, key) is None}

    names_sites = data.site_column is not None or data.files is not None
    partition = changes["partition"] = data.partition or ("column" if names_sites else "uniform")
    if partition not in PARTITIONS:
        raise InputError(f"data.partition: there is no partition {partition!r}. {suggestion(partition, PARTITIONS)}")
    if partition == "column" and not names_sites:
        raise InputError('data.partition: "column" needs data.site_column or data.files.')
    if data.site_column is not None and data.files is not None:
        raise InputError("data.site_column: data.files already says which site holds each row. Keep one.")
    if data.file is not None:
        changes["file"] = str(_resolve(folder, data.file))
    if data.files is not None:
        changes["files"] = [path for entry in data.files for path in _expand(folder, entry)]
    return data.model_copy(update=changes)


def _expand(folder: Path, entry: str) -> list[str]:
    path = _resolve(folder, entry)
    matches = [] if path.exists() else sorted(glob.glob(entry, root_dir=folder), key=natural_order)
    return [str(_resolve(folder, match)) for match in matches] or [str(path)]


def _complete_protocol(protocol: ProtocolKeys, data: Data | None, folder: Path) -> ProtocolKeys:
    changes: Tables = {"name": protocol.name.lower()}
    if changes["name"] not in PROTOCOLS:
        file, _, function = protocol.name.rpartition(":")
        changes["name"] = f"{_resolve(folder, file)}:{function}"
    elif data is None:
        raise InputError(f'data: {protocol.name} needs points. Add a [data] table, such as builtin = "digits".')
    elif protocol.k is None:
        raise InputError("protocol.k: this is required. Add the number of clusters.")
    return protocol.model_copy(update=changes)
