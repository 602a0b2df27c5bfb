# cython: language_level=3, cdivision=True, boundscheck=False, wraparound=False
# cython: binding=False, auto_pickle=False
"""A model's moment functions and the driver, as one extension module."""

from cpython.exc cimport PyErr_CheckSignals

include "moments.pyx"

cdef extern from "jobs/job.h":
    ctypedef struct job:
        Py_ssize_t first_step, predict_first, next_group, stop
    size_t gi_step_bytes()
    size_t gi_state_bytes()
    int gi_run(job* work, void* workspace, int (*interrupted)() except -1 nogil) except? 1 nogil


cdef int interrupted() except -1 with gil:
    return PyErr_CheckSignals()


def sizes():
    """The bytes in a job, a backward step and a state."""
    return sizeof(job), gi_step_bytes(), gi_state_bytes()


def run(size_t work, size_t workspace):
    """Work on the job at this address until none of its series is left."""
    with nogil:
        gi_run(<job*>work, <void*>workspace, interrupted)


cdef class Bound:
    """One short job that is run again and again, with as little of Python in the way as possible."""

    cdef job* work
    cdef void* workspace
    cdef object owners

    def __init__(self, size_t work, size_t workspace, owners):
        self.work, self.workspace, self.owners = <job*>work, <void*>workspace, owners

    def run(self, Py_ssize_t first_step, bint predict_first):
        self.work.first_step, self.work.predict_first = first_step, predict_first
        self.work.next_group = self.work.stop = 0
        gi_run(self.work, self.workspace, interrupted)
