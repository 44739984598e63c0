"""What `benchbench check` found."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from benchbench.errors import InputError
from benchbench.registry.plugin import reason
from benchbench.trial.scores import EstimateError

Status = Literal["ok", "failed", "skipped", "note"]


class Breach(Exception):
    """The plug-in breaks the contract in the way that the message says."""


@dataclass(frozen=True)
class Finding:
    """One check's result. A `note` is a limit that does not keep the plug-in from running."""

    check: str
    status: Status
    problem: str = ""
    advice: str = ""


@dataclass
class CheckReport:
    """Every check of one plug-in. Printing it gives what the command shows."""

    subject: str
    findings: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return all(finding.status != "failed" for finding in self.findings)

    def attempt(
        self, check: str, test: Callable[[], object], advice: str, otherwise: Status = "failed"
    ) -> bool:
        """Run `test`, which raises if the plug-in is at fault, and record the result."""
        try:
            test()
        except (Breach, EstimateError, InputError) as error:
            self.findings.append(Finding(check, otherwise, str(error), advice))
        except (Exception, SystemExit) as error:
            self.findings.append(Finding(check, otherwise, reason(error), advice))
        else:
            self.findings.append(Finding(check, "ok"))
        return self.findings[-1].status == "ok"

    def skip_the_rest(self) -> None:
        """Record that the remaining checks depend on one that failed."""
        self.findings.append(Finding("the other checks, until that is mended", "skipped"))

    def __str__(self) -> str:
        lines = [f"Checking {self.subject}"]
        for finding in self.findings:
            status = "FAILED" if finding.status == "failed" else finding.status
            lines.append(f"  {status:8}{finding.check}")
            if finding.problem:
                lines += [f"{'':10}{finding.problem}", f"{'':10}To mend it: {finding.advice}"]
        lines.append(f"It {'keeps' if self.ok else 'does not keep'} the contract.")
        return "\n".join(lines)
