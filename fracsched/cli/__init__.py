"""The `fracsched` command. It only parses arguments, calls the library and prints the answer.

Begin with `app`, which lists the commands and maps errors to exit statuses. The commands are in
`run`, `advice`, `files` and `sweep`. They share `options` and print through `console`.
"""

from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        from fracsched.cli.app import execute
    except KeyboardInterrupt:
        return 130
    return execute(arguments)
