"""The package layout. pyproject.toml cannot both find packages and map folders into one."""

from setuptools import find_namespace_packages, setup

setup(
    packages=[
        *find_namespace_packages(include=["benchbench", "benchbench.*"]),
        *find_namespace_packages("methods", include=["benchbench_methods*"]),
        *find_namespace_packages("tasks", include=["benchbench_tasks*"]),
        "benchbench.published",
        "benchbench.sweeps",
    ],
    package_dir={
        "benchbench": "benchbench",
        "benchbench.published": "leaderboard",
        "benchbench.sweeps": "sweeps",
        "benchbench_methods": "methods/benchbench_methods",
        "benchbench_tasks": "tasks/benchbench_tasks",
    },
)
