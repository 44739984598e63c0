"""Show the installed tasks and methods, or one method's hyperparameters."""

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "method", nargs="?", metavar="METHOD", help="show this method's defaults and grid instead"
    )
    parser.add_argument(
        "--refresh",
        action="store_true",
        help="import other packages' plug-ins again, instead of trusting the cache",
    )


def run(args: Namespace) -> int:
    print(_installed(args.refresh) if args.method is None else _hyperparameters(args.method))
    return 0


def _hyperparameters(name: str) -> str:
    from tabulate import tabulate

    from benchbench.registry import resolve_method
    from benchbench.runner.plan import method_grid
    from benchbench.runner.sweep import Sweep
    from benchbench.trial import hyperparameters

    method = resolve_method(name).load()
    defaults, grid = hyperparameters.defaults(method), method_grid(method, name, Sweep([]))
    rows = [
        [key, str(defaults.get(key, "")), ", ".join(map(str, grid.get(key, ())))]
        for key in hyperparameters.names(method)
    ]
    if not rows:
        return f"{name} has no hyperparameters."
    return tabulate(rows, ["hyperparameter", "default", "grid"], disable_numparse=True)


def _installed(refresh: bool) -> str:
    from benchbench.registry.listing import list_plugins

    plugins = list_plugins(refresh=refresh)
    names = max((len(plugin.name) for plugin in plugins), default=0)
    packages = max((len(plugin.package) for plugin in plugins), default=0)
    sections: dict[str, list[str]] = {"Tasks": [], "Methods": [], "Oracles": []}
    for plugin in plugins:
        heading = "Tasks" if plugin.kind == "task" else "Oracles" if plugin.oracle else "Methods"
        about = f"broken: {plugin.broken}" if plugin.broken else plugin.summary
        about += f" Needs the extra {plugin.extras}." if plugin.extras else ""
        line = f"  {plugin.name:{names}}  {plugin.package:{packages}}  {about}".rstrip()
        sections[heading].append("".join(c if c.isprintable() else " " for c in line))
    return "\n\n".join("\n".join([title, *lines]) for title, lines in sections.items() if lines)
