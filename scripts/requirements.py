"""Print what some extras require, one on each line. Usage: requirements.py EXTRA[,EXTRA]"""

import sys
import tomllib
from pathlib import Path

extras = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"][
    "optional-dependencies"
]
names = [name for name in sys.argv[1].split(",") if name]
for name in names:  # which grows meanwhile
    for requirement in extras[name]:
        if requirement.startswith("leo-nbiot-env["):
            names += requirement.partition("[")[2].rstrip("]").split(",")
        else:
            print(requirement)
