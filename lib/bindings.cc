// gnuradio.fdsic._kernels. Arrays cross through the buffer protocol, never py::array, so that
// one build is right under NumPy 1 and NumPy 2 whatever pybind11's version.
#include <pybind11/complex.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cmath>
#include <memory>

#include "fdsic/block.h"
#include "fdsic/lms.h"

namespace py = pybind11;
using namespace fdsic;

namespace {

// A C-contiguous array of T, held for as long as this object lives.
template <typename T>
class View {
public:
    explicit View(const py::object& array, py::ssize_t expected = -1) {
        const int flags =
            PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (std::is_const_v<T> ? 0 : PyBUF_WRITABLE);
        if (PyObject_GetBuffer(array.ptr(), &buffer_, flags)) throw py::error_already_set();
        const char* format = buffer_.format + (buffer_.format[0] == '<');
        if (format != py::format_descriptor<std::remove_const_t<T>>::format() ||
            (expected >= 0 && size() != expected)) {
            PyBuffer_Release(&buffer_);
            throw py::value_error("an array has the wrong type or size for this kernel");
        }
    }
    View(const View&) = delete;
    ~View() { PyBuffer_Release(&buffer_); }
    T* data() const { return static_cast<T*>(buffer_.buf); }
    py::ssize_t size() const { return buffer_.len / buffer_.itemsize; }
    int dimensions() const { return buffer_.ndim; }

private:
    Py_buffer buffer_;
};

Layout to_layout(const py::object& layout) {
    const auto flag = [&](const char* name) { return layout.attr(name).cast<bool>(); };
    return {layout.attr("polynomials").cast<int>(),
            layout.attr("taps").cast<int>(),
            flag("even_orders"),
            flag("conjugate"),
            flag("dc"),
            flag("half_sample")};
}

void power_sums(py::object x, double unit, double limit, py::object sums) {
    const View<const cf32> in(x);
    const View<double> out(sums);
    const py::gil_scoped_release release;
    simd().power_sums(in.data(), in.size(), unit, limit, out.data(), static_cast<int>(out.size()));
}

std::size_t ordinary_windows(py::object x, int window, double unit, float power_low,
                             float power_high, float kurtosis_low, float kurtosis_high,
                             float peak) {
    if (window < 1 || window % kMaxLanes) throw py::value_error("window must be a multiple of 16");
    const View<const cf32> in(x);
    const py::gil_scoped_release release;
    const FlushDenormals flush;
    return simd().ordinary_windows(in.data(), in.size(), window,
                                   static_cast<float>(1 / std::sqrt(unit)),
                                   {power_low, power_high, kurtosis_low, kurtosis_high, peak});
}

void expand(py::object x, py::object coefficients, double power, bool even_orders, py::object out) {
    const int count = static_cast<int>(py::len(coefficients));
    const View<const cf32> in(x);
    const View<const double> rows(coefficients, count * count);
    const View<cf32> values(out, in.size() * count);
    const Polynomials basis = make_polynomials(rows.data(), count, even_orders, power, INFINITY);
    const py::gil_scoped_release release;
    expand_rows(in.data(), in.size(), basis, values.data());
}

std::size_t run(Core& core, py::object tx, py::object rx, py::object out) {
    const View<const cf32> received(rx), sent(tx);
    const View<cf32> cleaned(out, received.size());
    const bool expanded = sent.dimensions() == 2;
    if (sent.size() != received.size() * (expanded ? core.layout.polynomials : 1)) {
        throw py::value_error("tx and rx must be of equal length");
    }
    const py::gil_scoped_release release;
    return core.run(sent.data(), expanded, received.data(), cleaned.data(), received.size());
}

void set_basis(Core& core, py::object coefficients, double power, double limit) {
    const int count = core.layout.polynomials;
    core.set_basis(View<const double>(coefficients, count * count).data(), power, limit);
}

std::unique_ptr<LmsCore> make_lms(py::object shape, py::object weights) {
    const Layout layout = to_layout(shape);
    return std::make_unique<LmsCore>(layout, View<cf64>(weights, layout.weights() + 1).data());
}

std::unique_ptr<BlockCore> make_block(py::object shape, py::object weights, py::object information,
                                      py::object vectors) {
    const Layout layout = to_layout(shape);
    const py::ssize_t size = layout.weights() + 1;
    return std::make_unique<BlockCore>(layout, View<cf64>(weights, size).data(),
                                       View<cf64>(information, size * size).data(),
                                       View<cf64>(vectors, 2 * size).data());
}

}  // namespace

PYBIND11_MODULE(_kernels, m) {
    m.def("simd_target", [] { return simd().name; });
    m.def("simd_targets", simd_targets);
    m.def("select_simd_target", select_simd_target);
    m.def("power_sums", power_sums);
    m.def("ordinary_windows", ordinary_windows);
    m.def("expand", expand);

    py::class_<Guard>(m, "Guard", py::module_local())
        .def("restart", &Guard::restart)
        .def_readwrite("enabled", &Guard::enabled)
        .def_readonly("bypass", &Guard::bypass)
        .def_readonly("rx_power", &Guard::rx_power)
        .def_readonly("residual_power", &Guard::residual_power)
        .def_readonly("clipped", &Guard::clipped)
        .def_readonly("alarms", &Guard::alarms);

    py::class_<Core>(m, "Core", py::module_local())
        .def("run", run)
        .def("set_basis", set_basis)
        .def("prime",
             [](Core& core, py::object history) {
                 core.prime(View<const cf32>(history, core.layout.taps).data());
             })
        .def("settle", &Core::settle)
        .def("restart", &Core::restart)
        .def("resume", &Core::resume)
        .def_readonly("guard", &Core::guard)
        .def_readonly("gain", &Core::gain)
        .def_readonly("offset", &Core::offset)
        .def_readwrite("adapt", &Core::adapt)
        .def_readwrite("clip_level", &Core::clip_level)
        .def_readwrite("clip_ceiling", &Core::clip_ceiling);

    py::class_<LmsCore, Core>(m, "LmsCore", py::module_local())
        .def(py::init(&make_lms), py::keep_alive<1, 3>())
        .def("set_steps",
             [](LmsCore& core, py::object steps) {
                 core.set_steps(View<const double>(steps, core.layout.branches()).data());
             })
        .def_readwrite("normalized", &LmsCore::normalized)
        .def_readwrite("hold", &LmsCore::hold);

    py::class_<BlockCore, Core>(m, "BlockCore", py::module_local())
        .def(py::init(&make_block), py::keep_alive<1, 3>(), py::keep_alive<1, 4>(),
             py::keep_alive<1, 5>())
        .def_property_readonly("steps", &BlockCore::steps);
}
