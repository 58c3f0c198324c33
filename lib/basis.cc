#include "fdsic/basis.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace fdsic {

const Layout& checked(const Layout& layout) {
    if (layout.polynomials < 1 || layout.polynomials > kMaxPolynomials || layout.taps < 1 ||
        layout.taps > 128) {
        throw std::invalid_argument("a layout has 1 to 9 polynomials and 1 to 128 taps");
    }
    return layout;
}

Polynomials make_polynomials(const double* coefficients, int count, bool even_orders, double power,
                             double limit) {
    if (count < 1 || count > kMaxPolynomials) {
        throw std::invalid_argument("a basis has 1 to 9 polynomials");
    }
    Polynomials basis;
    basis.count = count;
    basis.even_orders = even_orders;
    basis.scale = static_cast<float>(1 / std::sqrt(power));
    basis.limit = static_cast<float>(limit);
    for (int k = 0; k < count; ++k) {
        for (int j = 0; j <= k; ++j) {
            basis.coefficients[k][j] = static_cast<float>(coefficients[k * count + j]);
        }
    }
    return basis;
}

void expand_rows(const cf32* x, std::size_t n, const Polynomials& basis, cf32* out) {
    constexpr int kBatch = 256;  // samples expanded at once, so that they are still in the cache
    const FlushDenormals flush;
    const PlaneBuffer buffer(basis.count, kBatch, 0);
    const Planes u = buffer.view();
    for (std::size_t done = 0; done < n; done += kBatch) {
        const int count = static_cast<int>(std::min<std::size_t>(kBatch, n - done));
        simd().expand(x + done, count, basis, u, 0);
        for (int t = 0; t < count; ++t) {
            for (int k = 0; k < basis.count; ++k) *out++ = {u.re(k)[t], u.im(k)[t]};
        }
    }
}

}  // namespace fdsic
