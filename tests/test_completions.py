import subprocess
from pathlib import Path

import pytest
import testbed

# Calls the function that the script registers, as bash does on Tab.
PRESS_TAB = """
source <("$0" completions bash)
COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
[[ $(complete -p "$1") =~ -F\\ ([^ ]+) ]]
"${BASH_REMATCH[1]}" "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
echo "${COMPREPLY[@]}"
"""


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("hangar s", "serve sql status"),
        ("hangar serve --cache", "--cache-dir"),
        ("hangar serve --log-f", "--log-format"),
        ("hangar sql --format ", "arrow csv excel json parquet table"),
        ("hangar-plan al", "allocate"),
        ("hangar-plan allocate --rep", "--replicas"),
    ],
)
def test_bash_completes(typed, offered):
    words = typed.split(" ")
    program = Path(testbed.hangar_binary()).with_name(words[0])
    command = ["bash", "-c", PRESS_TAB, program, *words]
    output = subprocess.check_output(command, text=True)
    assert sorted(output.split()) == offered.split()
