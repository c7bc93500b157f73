"""Running Snakemake on a copy of the checkout, as a user would."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
PARTS = (
    "Snakefile",
    "config",
    "environment.yml",
    "examples",
    "paper",
    "requirements.txt",
    "resources",
    "src",
    "workflow",
)
SMOKE = ("--configfile", "config/smoke.yaml")


class Checkout:
    def __init__(self, folder):
        self.folder = folder

    @classmethod
    def fresh(cls, folder, source=ROOT):
        """The sources, without any stored run or built figure."""
        skipped = shutil.ignore_patterns("*.tar.xz", "reruns", "*.egg-info", "*.html")
        folder.mkdir(exist_ok=True)
        for part in PARTS:
            if (source / part).is_dir():
                shutil.copytree(source / part, folder / part, ignore=skipped)
            else:
                shutil.copy(source / part, folder)
        shutil.copy(source / "profiles", folder, follow_symlinks=False)
        return cls(folder)

    def copy(self, folder):
        """With its results, their modification times and Snakemake's records."""
        return Checkout(shutil.copytree(self.folder, folder, symlinks=True))

    def start(self, *arguments):
        # A cluster job finds its Python on the PATH.
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        return subprocess.Popen(
            [sys.executable, *arguments],
            cwd=self.folder,
            env={**os.environ, "PATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def python(self, *arguments, status=0):
        process = self.start(*arguments)
        output = process.communicate()[0]
        assert process.returncode == status, output
        return output

    def snakemake(self, *arguments, status=0):
        return self.python("-m", "snakemake", *arguments, status=status)

    def planned(self, *arguments):
        """The files that a run would write, and how many jobs of each rule it would start."""
        output = self.snakemake("--dry-run", *arguments)
        lists = re.findall(r"^ +output: (.*)$", output, re.MULTILINE)
        rules = Counter(re.findall(r"^(?:local)?rule (\w+):$", output, re.MULTILINE))
        return {file for files in lists for file in files.split(", ")}, rules

    def runs(self, scale="smoke"):
        """The tidy table without its one column that no seed fixes."""
        return pd.read_csv(self.folder / f"results/{scale}/runs.csv.gz").drop(columns="cpu_seconds")

    def append(self, file, text):
        with open(self.folder / file, "a") as stream:
            stream.write(text)
