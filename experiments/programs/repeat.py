"""Run a program again and again in one process: ``repeat.py``, with a line of JSON for each run.

A line has the arguments that Python itself would be given. The answer is a line with the seconds
and what the program printed. This imports nothing of the project's, so it serves any commit.
"""

import io
import json
import runpy
import sys
from contextlib import redirect_stdout, suppress
from time import perf_counter

for line in sys.stdin:
    first, *rest = json.loads(line)
    sys.argv = rest if first == "-m" else [first, *rest]
    started = perf_counter()
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        (runpy.run_module if first == "-m" else runpy.run_path)(sys.argv[0], run_name="__main__")
    print(json.dumps([perf_counter() - started, printed.getvalue()]), flush=True)
