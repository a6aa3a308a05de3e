"""NumPy in place of Thrust and cuBLAS, which ship no PTX that could be translated. Each call counts as a launch."""

import ctypes
import math

import numpy as np


def _view(dtype, address, shape):
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(address) if size else b"", dtype).reshape(shape)


def replace(machine):
    import cupy
    import cupy.cublas

    def sort(dtype, address, keys, shape):
        machine.launches += 1
        cupy.empty(shape, dtype)  # Thrust's radix sort takes as much again from the pool
        _view(dtype, address, shape).sort()

    def argsort(dtype, out, address, keys, shape):
        machine.launches += 1
        cupy.empty((2, *shape))
        if math.prod(shape):
            _view(np.int64, out, shape)[:] = _view(dtype, address, shape).argsort(kind="stable")

    def on_host(function):
        def call(*arrays):
            machine.launches += 1
            if not all(isinstance(array, cupy.ndarray) for array in arrays):
                raise TypeError("cuBLAS was given an array that is not on the device")
            packed = [cupy.ascontiguousarray(array).reshape(array.shape) for array in arrays]
            result = np.asarray(function(*(_view(array.dtype, array.data.ptr, array.shape) for array in packed)))
            out = cupy.empty(result.shape, result.dtype)
            if out.size:
                _view(out.dtype, out.data.ptr, out.shape)[...] = result
            return out

        return call

    cupy.cuda.thrust.sort, cupy.cuda.thrust.argsort = sort, argsort
    cupy.matmul, cupy.cublas.dotc, cupy.cublas.nrm2 = on_host(np.matmul), on_host(np.vdot), on_host(np.linalg.norm)
