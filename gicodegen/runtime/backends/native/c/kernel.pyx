# cython: language_level=3, cdivision=True, boundscheck=False, wraparound=False
# cython: binding=False, auto_pickle=False
"""A model's moment functions and the driver, as one extension module."""

from cpython.buffer cimport PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals

include "moments.pyx"

cdef extern from "jobs/job.h":
    ctypedef struct team:
        void* job
        Py_ssize_t segment, stop
    size_t gi_step_bytes(team* all)
    size_t gi_state_bytes(team* all)
    void gi_restart(team* all, Py_ssize_t first_step, bint predict_first)
    int gi_run(team* all, void* workspace, int (*interrupted)() except -1 nogil) except? 1 nogil


cdef int interrupted() except -1 with gil:
    return PyErr_CheckSignals()


def locate(array, Py_ssize_t series, /):
    """The address of an array of doubles, and the distance between its series, which may overlap."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    cdef bint suits = view.format[0] == b"d" and view.ndim > 0 and (view.shape[0] == 1 or view.shape[0] >= series)
    cdef Py_ssize_t axis, block = 8, stride = view.strides[0] // 8 if suits and view.shape[0] > 1 else 0
    for axis in range(view.ndim - 1, 0, -1):
        suits &= view.strides[axis] == block or view.shape[axis] == 1 or view.len == 0
        block *= view.shape[axis]
    cdef size_t address = <size_t>view.buf
    PyBuffer_Release(&view)
    if not suits:
        raise TypeError("a job's arrays hold contiguous doubles, for one series or for each")
    return address, stride


cdef class Team:
    """A packed job. Any number of threads may `run` it at once, each with a workspace of its own."""

    cdef team all
    cdef public object owners
    cdef public size_t own_workspace

    def __init__(self, bytearray packed, job, /):
        self.all.job, self.owners = <char*>packed, [packed, job]

    def sizes(self):
        return gi_step_bytes(&self.all), gi_state_bytes(&self.all)

    def set_segment(self, Py_ssize_t rows, /):
        self.all.segment = rows

    def run(self, size_t workspace, /):
        with nogil:
            gi_run(&self.all, <void*>workspace, interrupted)

    def stop(self):
        self.all.stop = 1

    def run_again(self, Py_ssize_t first_step, bint predict_first, /):
        """For one short job, with as little of Python in the way as possible."""
        gi_restart(&self.all, first_step, predict_first)
        gi_run(&self.all, <void*>self.own_workspace, interrupted)
