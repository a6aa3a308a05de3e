"""Run recorded launches under NUMBA_ENABLE_CUDASIM=1. Started as a script, with the path of a pickle to rewrite."""

import pickle
import sys
import warnings
from pathlib import Path

from dsgpu.cli.workloads import device_kernels

if __name__ == "__main__":
    path = Path(sys.argv[1])
    launches = pickle.loads(path.read_bytes())
    warnings.filterwarnings("ignore", "overflow")  # the hash wraps on purpose
    for name, count, args in launches:
        device_kernels()[name].cuda_kernel[2, 3](count, *args)
    path.write_bytes(pickle.dumps(launches))
