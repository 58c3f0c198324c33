// The paper's polynomials, evaluated on samples.
#pragma once

#include "fdsic/buffers.h"

namespace fdsic {

// Throws unless the kernels can hold this layout.
const Layout& checked(const Layout& layout);

Polynomials make_polynomials(const double* coefficients, int count, bool even_orders, double power,
                             double limit);
// Writes the polynomials' values for each sample in turn.
void expand_rows(const cf32* x, std::size_t n, const Polynomials& basis, cf32* out);

}  // namespace fdsic
