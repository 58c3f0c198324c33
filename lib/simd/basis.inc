// Moments and basis functions.

void PowerSums(const cf32* x, std::size_t n, double unit, double limit, double* sums, int count) {
    constexpr int kBatch = 256;
    alignas(64) double sizes[kBatch], terms[kBatch];
    std::fill_n(sums, count, 0.0);
    for (std::size_t done = 0; done < n; done += kBatch) {
        const int batch = static_cast<int>(std::min<std::size_t>(kBatch, n - done));
        const int padded = (batch + kDoubleLanes - 1) / kDoubleLanes * kDoubleLanes;
        for (int t = 0; t < batch; ++t) sizes[t] = std::norm(cf64(x[done + t]));
        std::fill(sizes + batch, sizes + padded, 0.0);
        for (int t = 0; t < padded; t += kDoubleLanes) {
            const VD power = Div(Load(dd, sizes + t), Set(dd, unit));
            const auto live = And(Gt(power, Zero(dd)), Le(power, Set(dd, limit)));
            Store(Sqrt(IfThenElseZero(live, power)), dd, sizes + t);
            Store(IfThenElseZero(live, Set(dd, 1.0)), dd, terms + t);
        }
        for (int k = 0; k < count; ++k) {
            VD sum = Zero(dd);
            for (int t = 0; t < padded; t += kDoubleLanes) {
                const VD term = Load(dd, terms + t);
                sum = Add(sum, term);
                Store(Mul(term, Load(dd, sizes + t)), dd, terms + t);
            }
            sums[k] += GetLane(SumOfLanes(dd, sum));
        }
    }
}

// `window` is a multiple of the widest vector.
std::size_t OrdinaryWindows(const cf32* x, std::size_t n, int window, float scale,
                            const Bounds& bounds) {
    const VF factor = Set(df, scale), one = Set(df, 1.0f);
    for (std::size_t w = 0; w < n / window; ++w, x += window) {
        VF live = Zero(df), first = Zero(df), second = Zero(df), peak = Zero(df);
        for (int t = 0; t < window; t += kLanes) {
            VF re, im;
            Split(x + t, re, im);
            const VF r = Power(Mul(re, factor), Mul(im, factor));
            live = Add(live, IfThenZeroElse(Eq(r, Zero(df)), one));
            first = Add(first, r);
            second = MulAdd(r, r, second);
            peak = Max(peak, r);
        }
        const float count = Sum(live), total = Sum(first);
        if (count == 0) continue;
        const float power = total / count, kurtosis = Sum(second) * count / (total * total);
        if (!(bounds.power_low <= power && power <= bounds.power_high &&
              bounds.kurtosis_low <= kurtosis && kurtosis <= bounds.kurtosis_high &&
              AllTrue(df, Le(peak, Set(df, bounds.peak))))) {
            return w;
        }
    }
    return n / window;
}

HWY_INLINE VF Polynomial(const Polynomials& basis, int k, VF envelope) {
    VF value = Set(df, basis.coefficients[k][k]);
    for (int j = k - 1; j >= 0; --j) {
        value = MulAdd(value, envelope, Set(df, basis.coefficients[k][j]));
    }
    return value;
}

template <int kCount>
void ExpandCount(const cf32* x, int n, const Polynomials& shared, Planes u, int at) {
    const Polynomials basis = shared;  // a copy that the stores below cannot alias
    const VF scale = Set(df, basis.scale), limit = Set(df, basis.limit);
    const VF mark = Set(df, std::numeric_limits<float>::quiet_NaN());
    float tail[2 * kLanes] = {};
    if (n % kLanes) std::memcpy(tail, x + n - n % kLanes, n % kLanes * sizeof(cf32));
    for (int t = 0; t < n; t += kLanes) {
        VF re, im;
        Split(t + kLanes <= n ? x + t : reinterpret_cast<const cf32*>(tail), re, im);
        re = Mul(re, scale);
        im = Mul(im, scale);
        VF envelope = Power(re, im);
        const auto fit = Le(envelope, limit);
        re = IfThenElse(fit, re, mark);
        im = IfThenElse(fit, im, mark);
        if (basis.even_orders) envelope = Sqrt(envelope);
        StoreU(re, df, u.re(0) + at + t);
        StoreU(im, df, u.im(0) + at + t);
#pragma GCC unroll 8
        for (int k = 1; k < kCount; ++k) {
            const VF value = Polynomial(basis, k, envelope);
            StoreU(Mul(value, re), df, u.re(k) + at + t);
            StoreU(Mul(value, im), df, u.im(k) + at + t);
        }
    }
}

void ExpandBasis(const cf32* x, int n, const Polynomials& basis, Planes u, int at) {
    static constexpr decltype(&ExpandCount<1>) kByCount[kMaxPolynomials] = {
        ExpandCount<1>, ExpandCount<2>, ExpandCount<3>, ExpandCount<4>, ExpandCount<5>,
        ExpandCount<6>, ExpandCount<7>, ExpandCount<8>, ExpandCount<9>};
    kByCount[basis.count - 1](x, n, basis, u, at);
}

// m |m|^2 for m midway between z[t - 1] and z[t], with |m|^2 no larger than limit.
HWY_INLINE void HalfSample(Planes z, int t, float limit, Planes out) {
    const VF sum_re = Add(LoadU(df, z.re(0) + t), LoadU(df, z.re(0) + t - 1));
    const VF sum_im = Add(LoadU(df, z.im(0) + t), LoadU(df, z.im(0) + t - 1));
    const VF power = Mul(Power(sum_re, sum_im), Set(df, 0.25f));
    const VF factor =
        Mul(IfThenElse(Gt(power, Set(df, limit)), Set(df, 1.0f), power), Set(df, 0.5f));
    StoreU(Mul(sum_re, factor), df, out.re(0) + t);
    StoreU(Mul(sum_im, factor), df, out.im(0) + t);
}

void Derive(Planes u, int conjugate, int half_sample, int at, int n) {
    for (int t = at; t < at + n; t += kLanes) {
        if (conjugate >= 0) {
            StoreU(LoadU(df, u.re(0) + t), df, u.re(conjugate) + t);
            StoreU(Neg(LoadU(df, u.im(0) + t)), df, u.im(conjugate) + t);
        }
        if (half_sample >= 0) HalfSample(u, t, kLargest, u.signal(half_sample));
    }
}

template <int kCount>
void FactorCount(Planes z, int n, const Polynomials& shared, Planes u) {
    const Polynomials basis = shared;
    for (int t = 0; t < n; t += kLanes) {
        const VF re = LoadU(df, z.re(0) + t), im = LoadU(df, z.im(0) + t);
        VF envelope = Power(re, im);
        // Far beyond what was learned a polynomial explodes; the gain at mean power is safer.
        envelope = IfThenElse(Le(envelope, Set(df, basis.limit)), envelope, Set(df, 1.0f));
        if (basis.even_orders) envelope = Sqrt(envelope);
        StoreU(re, df, u.re(0) + t);
        StoreU(im, df, u.im(0) + t);
#pragma GCC unroll 8
        for (int k = 1; k < kCount; ++k) StoreU(Polynomial(basis, k, envelope), df, u.re(k) + t);
    }
}

void Factor(Planes z, int n, const Polynomials& basis, int half_sample, Planes u) {
    static constexpr decltype(&FactorCount<1>) kByCount[kMaxPolynomials] = {
        FactorCount<1>, FactorCount<2>, FactorCount<3>, FactorCount<4>, FactorCount<5>,
        FactorCount<6>, FactorCount<7>, FactorCount<8>, FactorCount<9>};
    kByCount[basis.count - 1](z, n, basis, u);
    for (int t = 0; half_sample >= 0 && t < n; t += kLanes) {
        HalfSample(z, t, basis.limit, u.signal(half_sample));
    }
}

void Complete(Planes u, const Layout& layout, int n) {
    for (int t = 0; t < n; t += kLanes) {
        const VF re = LoadU(df, u.re(0) + t), im = LoadU(df, u.im(0) + t);
        for (int k = 1; k < layout.polynomials; ++k) {
            const VF factor = LoadU(df, u.re(k) + t);
            StoreU(Mul(factor, re), df, u.re(k) + t);
            StoreU(Mul(factor, im), df, u.im(k) + t);
        }
    }
    if (layout.conjugate) Derive(u, layout.polynomials, -1, 0, n);
}
