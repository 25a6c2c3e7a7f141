/* kernel.h as a Python module, on the stable ABI. Every computation releases the GIL, which is safe
 * because the arguments are all immutable bytes. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

#define PLAN_CAPSULE "ironwood_iot.core._kernel.plan"

static int to_bytes(PyObject *object, void *out) {
    char *data;
    Py_ssize_t size;
    if (PyBytes_AsStringAndSize(object, &data, &size) < 0) return 0;
    *(iw_bytes *)out = (iw_bytes){(const uint8_t *)data, (size_t)size};
    return 1;
}

static int to_path(PyObject *object, void *out) {
    const char *name;
    if (!PyArg_Parse(object, "s", &name)) return 0;
    const iw_path *path = *(const iw_path **)out = iw_path_named(name);
    if (!path) PyErr_Format(PyExc_ValueError, "this processor has no path %R", object);
    return path != NULL;
}

/* What to return for any status but IW_OK. */
static PyObject *failure(iw_status status) {
    if (status == IW_NO_RESULT) Py_RETURN_NONE;
    if (status == IW_NO_MEMORY) return PyErr_NoMemory();
    PyErr_SetString(PyExc_ValueError, "an argument has a wrong length, or an index out of range");
    return NULL;
}

static PyObject *paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(arguments)) {
    PyObject *names = PyList_New(0);
    for (size_t i = 0; names && iw_path_at(i); i++) {
        PyObject *name = PyUnicode_FromString(iw_path_name(iw_path_at(i)));
        if (!name || PyList_Append(names, name) < 0) Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyObject *e_multiply(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const iw_path *path;
    iw_bytes matrix, order, word, t_values;
    uint8_t matrix_out[IW_MAX_STRANDS * IW_MAX_STRANDS], order_out[IW_MAX_STRANDS];
    iw_status status;
    if (!PyArg_ParseTuple(arguments, "O&O&O&O&O&", to_path, &path, to_bytes, &matrix, to_bytes,
                          &order, to_bytes, &word, to_bytes, &t_values))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    status = iw_e_multiply(path, matrix, order, word, t_values, matrix_out, order_out);
    Py_END_ALLOW_THREADS
    if (status != IW_OK) return failure(status);
    return Py_BuildValue("y#y#", matrix_out, (Py_ssize_t)matrix.size, order_out, (Py_ssize_t)order.size);
}

static PyObject *invert(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const iw_path *path;
    Py_ssize_t n;
    iw_bytes matrix;
    uint8_t out[IW_MAX_STRANDS * IW_MAX_STRANDS];
    iw_status status;
    if (!PyArg_ParseTuple(arguments, "O&nO&", to_path, &path, &n, to_bytes, &matrix)) return NULL;
    Py_BEGIN_ALLOW_THREADS
    status = iw_invert(path, (size_t)n, matrix, out);
    Py_END_ALLOW_THREADS
    return status == IW_OK ? PyBytes_FromStringAndSize((char *)out, n * n) : failure(status);
}

static void free_plan(PyObject *capsule) { iw_plan_free(PyCapsule_GetPointer(capsule, PLAN_CAPSULE)); }

static PyObject *plan(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const iw_path *path;
    iw_bytes m0, t_values, z, alphas[2 * IW_ALPHAS];
    PyObject *words;
    iw_plan *made;
    iw_status status;
    if (!PyArg_ParseTuple(arguments, "O&O&O&O&O!", to_path, &path, to_bytes, &m0, to_bytes, &t_values,
                          to_bytes, &z, &PyTuple_Type, &words))
        return NULL;
    if (PyTuple_Size(words) != 2 * IW_ALPHAS) return failure(IW_BAD_ARGUMENT);
    for (Py_ssize_t i = 0; i < 2 * IW_ALPHAS; i++)
        if (!to_bytes(PyTuple_GetItem(words, i), &alphas[i])) return NULL;
    Py_BEGIN_ALLOW_THREADS
    status = iw_plan_new(path, m0, t_values, z, alphas, &made);
    Py_END_ALLOW_THREADS
    if (status != IW_OK) return failure(status);
    PyObject *capsule = PyCapsule_New(made, PLAN_CAPSULE, free_plan);
    if (!capsule) iw_plan_free(made);
    return capsule;
}

static PyObject *respond(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *capsule;
    iw_bytes pub, sigma, coefficients, mixing_walk, pure_walk;
    uint8_t out[IW_MAX_STRANDS * (IW_MAX_STRANDS + 2)];
    iw_status status;
    if (!PyArg_ParseTuple(arguments, "OO&O&O&O&O&", &capsule, to_bytes, &pub, to_bytes, &sigma,
                          to_bytes, &coefficients, to_bytes, &mixing_walk, to_bytes, &pure_walk))
        return NULL;
    const iw_plan *made = PyCapsule_GetPointer(capsule, PLAN_CAPSULE);
    if (!made) return NULL;
    Py_BEGIN_ALLOW_THREADS
    status = iw_respond(made, pub, sigma, coefficients, mixing_walk, pure_walk, out);
    Py_END_ALLOW_THREADS
    if (status != IW_OK) return failure(status);
    Py_ssize_t n = (Py_ssize_t)iw_plan_strands(made);
    return Py_BuildValue("y#y#y#", out, n * n, out + n * n, n, out + n * n + n, n);
}

static PyMethodDef functions[] = {
    {"paths", paths, METH_NOARGS, NULL},    {"e_multiply", e_multiply, METH_VARARGS, NULL},
    {"invert", invert, METH_VARARGS, NULL}, {"plan", plan, METH_VARARGS, NULL},
    {"respond", respond, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernel",
                                        .m_methods = functions};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
