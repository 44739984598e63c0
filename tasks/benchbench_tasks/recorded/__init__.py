"""Tasks on public recordings. Each `.sha256` file lists the makers' files that a task reads."""
