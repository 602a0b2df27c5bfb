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
    size_t gi_scratch_bytes(team* all)
    void gi_restart(team* all, Py_ssize_t first_step, bint predict_first)
    int gi_run(team* all, void* workspace, int (*interrupted)() except -1 nogil) except? 1 nogil


cdef int interrupted() except -1 with gil:
    return PyErr_CheckSignals()


cdef int locate(array, Py_ssize_t series, Py_ssize_t* words) except -1:
    """Write the address of an array of doubles, and the distance between its series, which may overlap."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    cdef Py_ssize_t axis, block = 8, length = view.shape[0] if view.ndim > 0 else -1
    cdef bint suits = view.format[0] == b"d" and (length == 1 or length >= series)
    for axis in range(view.ndim - 1, 0, -1):
        suits &= view.strides[axis] == block or view.shape[axis] == 1 or view.len == 0
        block *= view.shape[axis]
    words[0], words[1] = <Py_ssize_t>view.buf, view.strides[0] // 8 if length > 1 else 0
    PyBuffer_Release(&view)
    if not suits:
        raise TypeError("a job's arrays hold contiguous doubles, for one series or for each")
    return 0


cdef int pack(tuple record, tuple layout, Py_ssize_t series, Py_ssize_t* words) except -1:
    """Fill zeroed words with a record's fields, as `structs.layout` describes them."""
    cdef Py_ssize_t i, size
    for i in range(len(layout)):
        size, kind = <tuple>layout[i]
        value = record[i]
        if value is None:
            pass
        elif kind is int:
            words[0] = value
        elif kind is float:
            (<double*>words)[0] = value
        elif kind is None:
            locate(value, series, words)
        else:
            pack(<tuple>value, <tuple>kind, series, words)
        words += size
    return 0


cdef void* aligned(workspace) except NULL:
    """The first cache line of an array that has one to spare."""
    cdef Py_ssize_t words[2]
    locate(workspace, 1, words)
    return <void*>((words[0] + 63) & -64)


cdef class Team:
    """A packed job. Any number of threads may `run` it at once, each with a workspace of its own."""

    cdef team all
    cdef list owners
    cdef void* own_workspace

    def __init__(self, job, layout, /):
        packed = bytearray(8 * layout[0])
        self.all.job, self.owners = <char*>packed, [packed, job]
        pack(<tuple>job, layout[1], job.given.series, <Py_ssize_t*>self.all.job)

    def sizes(self):
        return gi_step_bytes(&self.all), gi_state_bytes(&self.all), gi_scratch_bytes(&self.all)

    def set_segment(self, Py_ssize_t rows, /):
        self.all.segment = rows

    def keep(self, workspace, /):
        """For `run_again`."""
        self.owners.append(workspace)
        self.own_workspace = aligned(workspace)

    def run(self, workspace, /):
        cdef void* address = aligned(workspace)
        with nogil:
            gi_run(&self.all, address, interrupted)

    def stop(self):
        self.all.stop = 1

    def run_again(self, Py_ssize_t first_step, bint predict_first, /):
        """For one short job, with as little of Python in the way as possible."""
        gi_restart(&self.all, first_step, predict_first)
        gi_run(&self.all, self.own_workspace, interrupted)
