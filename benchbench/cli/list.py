"""Show the installed tasks and methods."""

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--refresh",
        action="store_true",
        help="import other packages' plug-ins again, instead of trusting the cache",
    )


def run(args: Namespace) -> int:
    from benchbench.registry.listing import list_plugins

    plugins = list_plugins(refresh=args.refresh)
    names = max((len(plugin.name) for plugin in plugins), default=0)
    packages = max((len(plugin.package) for plugin in plugins), default=0)
    sections: dict[str, list[str]] = {"Tasks": [], "Methods": [], "Oracles": []}
    for plugin in plugins:
        heading = "Tasks" if plugin.kind == "task" else "Oracles" if plugin.oracle else "Methods"
        about = f"broken: {plugin.broken}" if plugin.broken else plugin.summary
        line = f"  {plugin.name:{names}}  {plugin.package:{packages}}  {about}".rstrip()
        sections[heading].append("".join(c if c.isprintable() else " " for c in line))
    print("\n\n".join("\n".join([title, *lines]) for title, lines in sections.items() if lines))
    return 0
