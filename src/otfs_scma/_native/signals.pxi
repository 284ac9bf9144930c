cdef extern from "Python.h":
    """
    static int otfs_check_signals(void) {
        PyGILState_STATE state = PyGILState_Ensure();
        int raised = PyErr_CheckSignals();
        PyGILState_Release(state);
        return raised;
    }
    static int otfs_raise_pending(void) { return PyErr_Occurred() ? -1 : 0; }
    """
    # A KeyboardInterrupt stays pending until the kernel has returned and raise_pending is called.
    int check_signals "otfs_check_signals"() noexcept nogil
    int raise_pending "otfs_raise_pending"() except -1


cdef int require(bint condition) except -1:
    if not condition:
        raise ValueError("the arrays given to a kernel do not fit together")
    return 0
