"""Replays a Dockerfile without a Docker engine.

Each stage is a folder. A command runs in it by chroot, in a mount namespace of its own. In place of the base image
it sees this machine's system folders and Python, read-only.
"""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

PYTHON = Path(sys.base_prefix)
SYSTEM = [folder for folder in map(Path, ("/usr", "/bin", "/lib", "/lib64", "/etc", PYTHON)) if folder.exists()]
KERNEL = [Path("/dev"), Path("/proc"), Path("/sys")]


class Stage:
    def __init__(self, root):
        self.root, self.folder, self.user = root, "/", "0:0"
        self.variables, self.arguments, self.commands = {"PATH": f"/base:{PYTHON}/bin:/usr/bin:/bin"}, {}, {}
        for folder in (*SYSTEM, *KERNEL, "/base", "/tmp"):
            self.path(folder).mkdir(parents=True, exist_ok=True)
        self.path("/base/python").symlink_to(Path(sys.executable).resolve())
        self.path("/tmp").chmod(0o1777)

    def path(self, inside):
        return self.root / Path(self.folder, inside).relative_to("/")

    def assignments(self, text):
        known = self.arguments | self.variables
        return dict(re.sub(r"\$(\w+)", lambda name: known[name[1]], word).split("=", 1) for word in shlex.split(text))

    def command(self, words, variables, *, read_only=False):
        """What to run on this machine for `words` to run in the stage."""

        def bind(source, target):
            return [["mount", "--rbind", source, target], ["mount", "-o", "remount,bind,ro", target]]

        steps = bind(self.root, self.root) if read_only else []
        steps += [step for folder in SYSTEM for step in bind(folder, self.path(folder))]
        steps += [["mount", "--rbind", folder, self.path(folder)] for folder in KERNEL]
        environment = [f"{name}={value}" for name, value in (self.variables | variables).items()]
        inside = ["/usr/bin/env", "-i", "-C", self.folder, *environment, *words]
        steps.append(["exec", "chroot", f"--userspec={self.user}", "--groups=", self.root, *inside])
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        return ["unshare", "--mount", "--propagation", "private", "sh", "-c", script]


def build(context, folder, run):
    """The last stage. `run(command)` runs a command on this machine, and fails if that does."""
    text = (context / "Dockerfile").read_text().replace("\\\n", " ")
    stages = {}
    for instruction, rest in re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE):
        match instruction:
            case "FROM":
                name = rest.partition(" AS ")[2] or "image"
                stage = stages[name] = Stage(folder / name)
            case "ARG":
                stage.arguments |= stage.assignments(rest)
            case "ENV":
                stage.variables |= stage.assignments(rest)
            case "WORKDIR":
                stage.path(rest).mkdir(parents=True)
                stage.folder = rest
            case "COPY":
                _copy(rest.split(), context, stages, stage)
            case "RUN":
                pip_settings = {name: value for name, value in os.environ.items() if re.match("PIP_|.*_proxy", name)}
                run(stage.command(["sh", "-c", rest], stage.arguments | pip_settings))
            case "USER":
                stage.user = rest
            case "ENTRYPOINT" | "CMD" | "HEALTHCHECK":
                stage.commands[instruction] = json.loads(rest[rest.index("[") :])
            case _:
                assert instruction == "EXPOSE", f"cannot replay {instruction}"
    return stage


def _copy(words, context, stages, stage):
    *sources, target = words
    if sources[0].startswith("--from="):
        context = stages[sources.pop(0).removeprefix("--from=")].root
    else:
        assert {f"!{source}" for source in sources} <= set((context / ".dockerignore").read_text().split())
    for source in (context / name.lstrip("/") for name in sources):
        if source.is_dir():
            ignored = shutil.ignore_patterns("__pycache__") if (context / ".dockerignore").exists() else None
            shutil.copytree(source, stage.path(target), symlinks=True, ignore=ignored)
        else:
            shutil.copy(source, stage.path(target))
