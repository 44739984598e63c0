"""One module a format, each with `render(blocks) -> str`."""
