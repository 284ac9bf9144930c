"""Lists the public names. Run it to print the lines of public_api.txt."""

import dataclasses
import functools
import inspect

import otfs_scma
from otfs_scma.cli._parser import build_parser

LAYERS = {name: getattr(otfs_scma, name) for name in otfs_scma.__all__ if name != "__version__"}
PUBLIC = {
    f"{layer}.{name}": getattr(module, name)
    for layer, module in LAYERS.items()
    for name in module.__all__
}


def members(kind):
    own = (base for base in kind.__mro__ if base.__module__.startswith("otfs_scma"))
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    fields = (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    listed = sorted(name for name in names | fields if not name.startswith("_"))
    found = {name: inspect.getattr_static(kind, name, None) for name in listed}
    return {name: v.__func__ if isinstance(v, classmethod) else v for name, v in found.items()}


def parameters(name, function):
    """One line per parameter, so that adding an optional one changes no other line."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return
    for position, p in enumerate(listed):
        if p.name.startswith("_"):
            continue
        place = "keyword" if p.kind is p.KEYWORD_ONLY else position
        default = (
            "required" if p.default is p.empty else getattr(p.default, "__name__", repr(p.default))
        )
        yield f"{name}({p.name}) {place} {default.partition(', estimator=')[0]}"


@functools.cache
def lines():
    found = []
    for name, item in PUBLIC.items():
        is_protocol = getattr(item, "_is_protocol", False)
        found += [name, *(() if is_protocol else parameters(name, item))]
        for member, value in members(item).items() if inspect.isclass(item) else ():
            found.append(f"{name}.{member}")
            found += parameters(f"{name}.{member}", value) if inspect.isfunction(value) else []
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        found += [
            f"otfs-scma {command} {(action.option_strings or [action.dest])[-1]}"
            for action in parser._actions
        ]
    return found


if __name__ == "__main__":
    print(*lines(), sep="\n")
