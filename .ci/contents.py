"""Check that a wheel and an sdist hold what they should, and no more. Usage: contents.py WHEEL SDIST"""

import email
import re
import subprocess
import sys
import sysconfig
import tarfile
import zipfile
from pathlib import Path

LICENSES = {"MIT", "Apache-2.0", "BSD-3-Clause", "MPL-2.0"}
# Each file of notices, and words that it must hold.
NOTICES = {
    "LICENSE": "MIT License",
    "extern/NOTICE.md": "gitlab.com/libeigen/eigen",
    "extern/licenses/Apache-2.0.txt": "Version 2.0, January 2004",
    "extern/licenses/MPL-2.0.txt": "Mozilla Public License Version 2.0",
    "extern/licenses/eigen-third-party.txt": "University of Florida",
    "extern/licenses/pybind11.txt": "Wenzel Jakob",
}


def listed(*options: str) -> set[str]:
    """The files that git tracks or would track."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", *options]
    return set(subprocess.check_output(command, text=True).split("\0")) - {""}


def differences(kind: str, found: set[str], wanted: set[str]) -> list[str]:
    missing = [f"the {kind} lacks {name}" for name in sorted(wanted - found)]
    return missing + [f"the {kind} should not hold {name}" for name in sorted(found - wanted)]


def licence_problems(kind: str, metadata: bytes, files: dict[str, bytes], folder: str) -> list[str]:
    """The notices must be in `folder`, and the metadata must declare them."""
    fields = email.message_from_bytes(metadata)
    problems = differences(f"{kind}'s licence", set(fields.get("License-Expression", "").split(" AND ")), LICENSES)
    problems += differences(f"{kind}'s list of licence files", set(fields.get_all("License-File", [])), set(NOTICES))
    for name, words in NOTICES.items():
        if words.encode() not in files.get(folder + name, b""):
            problems.append(f"the {kind} lacks the notice in {name}")
    return problems


def unquoted_notices(headers: dict[str, bytes]) -> list[str]:
    """Where a header of Eigen sets terms besides the MPL's, their copyright line must be among our notices."""
    quoted = Path("extern/licenses/eigen-third-party.txt").read_bytes()
    problems = []
    for name, text in sorted(headers.items()):
        if terms := re.search(rb"Redistribution and use|Permi\w+ is (hereby )?granted|Apache License", text):
            holder = re.findall(rb"Copyright [^\r\n]*", text[: terms.start()])[-1]
            if holder.strip() not in quoted:
                problems.append(f"the notice in {name} is not reproduced")
    return problems


def main(wheel_path: str, sdist_path: str) -> None:
    with zipfile.ZipFile(wheel_path) as wheel:
        built = {name: wheel.read(name) for name in wheel.namelist() if not name.endswith("/")}
    (info,) = {name.split("/")[0] for name in built if ".dist-info/" in name}
    installed = {name for name in built if not name.startswith(info)}
    package = {name.removeprefix("python/") for name in listed("python/panelcraft")}
    package.add("panelcraft/_core" + sysconfig.get_config_var("EXT_SUFFIX"))

    with tarfile.open(sdist_path) as sdist:
        sources = {file.name.split("/", 1)[1]: sdist.extractfile(file).read() for file in sdist if file.isfile()}
    eigen = {name: text for name, text in sources.items() if name.startswith("extern/eigen/Eigen/")}

    problems = [
        *differences("wheel", installed, package),
        *differences("sdist", set(sources), listed() | set(eigen) | {"extern/eigen/Eigen/Core", "PKG-INFO"}),
        *licence_problems("wheel", built[f"{info}/METADATA"], built, f"{info}/licenses/"),
        *licence_problems("sdist", sources["PKG-INFO"], sources, ""),
        *unquoted_notices(eigen),
    ]
    if problems:
        sys.exit("\n".join(problems))
    print(f"the wheel holds {len(installed)} files, and the sdist {len(sources)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
