"""Run Python with these arguments, and print its seconds and its largest process's megabytes.

A child's peak memory counts its parent's at the start, so this small process stands in between.
"""

import resource
import subprocess
import sys
from time import perf_counter

started = perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL, check=True)
seconds, peak = perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))
