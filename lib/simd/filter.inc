// Filtering and correlating, with time along the vector lanes, and the output stage.

// Every polynomial is z times a real factor. So for each tap the factors are first weighted into
// one complex gain, at half the multiplications of filtering each branch.
template <int kCount, bool kConjugate>
void FilterCount(Planes u, const cf32* w, int taps, int at, Planes p) {
    constexpr int kWide = kLanes == 16 ? 4 : 2;  // as many as the registers hold
    for (int t = 0; t < kHop; t += kWide * kLanes) {
        VF re[kWide], im[kWide];
        for (int v = 0; v < kWide; ++v) re[v] = im[v] = Zero(df);
        const float* weight = reinterpret_cast<const float*>(w);
        const float* samples = u.re(0) + at + t;
        for (int k = 0; k < taps; ++k, --samples, weight += 2 * (kCount + kConjugate)) {
            VF g_re[kWide], g_im[kWide];
            for (int v = 0; v < kWide; ++v) {
                g_re[v] = Set(df, weight[0]);
                g_im[v] = Set(df, weight[1]);
            }
#pragma GCC unroll 8
            for (int b = 1; b < kCount; ++b) {
                const VF w_re = Set(df, weight[2 * b]), w_im = Set(df, weight[2 * b + 1]);
                for (int v = 0; v < kWide; ++v) {
                    VF factor = LoadU(df, samples + 2 * b * u.stride + v * kLanes);
                    FDSIC_IN_REGISTER(factor);
                    g_re[v] = MulAdd(w_re, factor, g_re[v]);
                    g_im[v] = MulAdd(w_im, factor, g_im[v]);
                }
            }
            for (int v = 0; v < kWide; ++v) {
                VF x = LoadU(df, samples + v * kLanes);
                VF y = LoadU(df, samples + u.stride + v * kLanes);
                FDSIC_IN_REGISTER(x);
                FDSIC_IN_REGISTER(y);
                VF h_re = g_re[v], h_im = g_im[v];
                if constexpr (kConjugate) {  // g z + c conj(z) = (g + c) x + (g - c) i y
                    const VF c_re = Set(df, weight[2 * kCount]);
                    const VF c_im = Set(df, weight[2 * kCount + 1]);
                    h_re = Sub(h_re, c_re);
                    h_im = Sub(h_im, c_im);
                    g_re[v] = Add(g_re[v], c_re);
                    g_im[v] = Add(g_im[v], c_im);
                }
                re[v] = NegMulAdd(h_im, y, MulAdd(g_re[v], x, re[v]));
                im[v] = MulAdd(h_re, y, MulAdd(g_im[v], x, im[v]));
            }
        }
        for (int v = 0; v < kWide; ++v) {
            Store(re[v], df, p.re(0) + t + v * kLanes);
            Store(im[v], df, p.im(0) + t + v * kLanes);
        }
    }
}

template <bool kConjugate, int... kIndex>
auto FilterFor(int count, std::integer_sequence<int, kIndex...>) {
    static constexpr decltype(&FilterCount<1, true>) kByCount[] = {
        FilterCount<kIndex + 1, kConjugate>...};
    return kByCount[count - 1];
}

void Filter(Planes u, const cf32* w, const Layout& layout, int at, Planes p) {
    constexpr auto kCounts = std::make_integer_sequence<int, kMaxPolynomials>();
    const int count = layout.polynomials, taps = layout.taps;
    const auto loop =
        layout.conjugate ? FilterFor<true>(count, kCounts) : FilterFor<false>(count, kCounts);
    loop(u, w, taps, at, p);
    if (!layout.half_sample) return;
    const int last = layout.branches() - 1;
    for (int t = 0; t < kHop; t += kLanes) {
        VF re = Load(df, p.re(0) + t), im = Load(df, p.im(0) + t);
        for (int k = 0; k < taps; ++k) {
            const cf32 tap = w[last * taps + k];
            const VF w_re = Set(df, tap.real()), w_im = Set(df, tap.imag());
            const VF x = LoadU(df, u.re(last) + at + t - k), y = LoadU(df, u.im(last) + at + t - k);
            re = Add(re, NegMulAdd(w_im, y, Mul(w_re, x)));
            im = Add(im, MulAdd(w_re, y, Mul(w_im, x)));
        }
        Store(re, df, p.re(0) + t);
        Store(im, df, p.im(0) + t);
    }
}

// Unless kCareful it takes every sample as fit, and returns whether that was right.
template <bool kCareful>
HWY_INLINE bool EmitPass(const cf32* rx, Planes p, const Emit& shared, float* residual_re,
                         float* residual_im, cf32* out, HopSums& sums) {
    const Emit how = shared;
    const VF g_re = Set(df, how.gain.real()), g_im = Set(df, how.gain.imag());
    const VF dc_re = Set(df, how.dc.real()), dc_im = Set(df, how.dc.imag());
    const float wild = how.bypass ? -std::numeric_limits<float>::infinity() : how.wild;
    VF yy = Zero(df), pp = yy, ee = yy, pe_re = yy, pe_im = yy, sum_re = yy, sum_im = yy;
    int usable_count = kHop, clipped_count = 0;
    for (int t = 0; t < kHop; t += kLanes) {
        VF rx_re, rx_im;
        Split(rx + t, rx_re, rx_im);
        VF p_re = Load(df, p.re(0) + t), p_im = Load(df, p.im(0) + t);
        VF y_re = Sub(rx_re, dc_re), y_im = Sub(rx_im, dc_im);
        VF e_re = MulAdd(g_im, p_im, NegMulAdd(g_re, p_re, y_re));
        VF e_im = NegMulAdd(g_im, p_re, NegMulAdd(g_re, p_im, y_im));
        VF out_re = e_re, out_im = e_im;
        if constexpr (kCareful) {
            const VF y_power = Power(y_re, y_im), e_power = Power(e_re, e_im);
            const VF size = Max(Abs(rx_re), Abs(rx_im));
            const auto clipped =
                And(Ge(size, Set(df, how.clip_level)), Le(size, Set(df, how.clip_ceiling)));
            const auto usable = AndNot(
                clipped, And(Le(y_power, Set(df, how.impulse)), Le(e_power, Set(df, 1e32f))));
            const auto sane = Le(e_power, MulAdd(Set(df, 16.0f), y_power, Set(df, wild)));
            const auto finite = Le(y_power, Set(df, 1e36f));
            out_re = IfThenElseZero(finite, IfThenElse(sane, e_re, y_re));
            out_im = IfThenElseZero(finite, IfThenElse(sane, e_im, y_im));
            usable_count -= kLanes - static_cast<int>(CountTrue(df, usable));
            clipped_count += static_cast<int>(CountTrue(df, And(clipped, finite)));
            for (VF* part : {&y_re, &y_im, &p_re, &p_im, &e_re, &e_im}) {
                *part = IfThenElseZero(usable, *part);
            }
        }
        StoreInterleaved2(out_re, out_im, df, reinterpret_cast<float*>(out + t));
        Store(e_re, df, residual_re + t);
        Store(e_im, df, residual_im + t);
        yy = Add(yy, Power(y_re, y_im));
        ee = Add(ee, Power(e_re, e_im));
        pp = Add(pp, Power(p_re, p_im));
        pe_re = Add(pe_re, MulAdd(p_re, e_re, Mul(p_im, e_im)));
        pe_im = Add(pe_im, NegMulAdd(p_im, e_re, Mul(p_re, e_im)));
        sum_re = Add(sum_re, e_re);
        sum_im = Add(sum_im, e_im);
    }
    const cf32 energies = SumPair(yy, ee);
    sums.yy = energies.real();
    sums.ee = energies.imag();
    sums.pp = Sum(pp);
    sums.pe = SumPair(pe_re, pe_im);
    sums.e = SumPair(sum_re, sum_im);
    sums.usable = usable_count;
    sums.clipped = clipped_count;
    // A lane's sum bounds each of its samples, and is NaN if one of them is.
    return AllTrue(df, And(Le(yy, Set(df, how.impulse)), Le(ee, Set(df, wild))));
}

void EmitHop(const cf32* rx, Planes p, const Emit& how, int at, Planes e, cf32* out,
             HopSums& sums) {
    const bool calm = !how.bypass && std::isinf(how.clip_level);
    if (calm && EmitPass<false>(rx, p, how, e.re(0) + at, e.im(0) + at, out, sums)) return;
    EmitPass<true>(rx, p, how, e.re(0) + at, e.im(0) + at, out, sums);
}

template <int kLags>
HWY_INLINE void CorrelateLags(const float* a_re, const float* a_im, const float* b_re,
                              const float* b_im, int n, cf64* out) {
    // Short single-precision sums, added up in double, keep the rounding below the damping.
    constexpr int kRun = 64 * kLanes;
    std::fill_n(out, kLags, cf64());
    for (int start = 0; start < n; start += kRun) {
        VF re[kLags], im[kLags];
        for (int k = 0; k < kLags; ++k) re[k] = im[k] = Zero(df);
        for (int t = start; t < std::min(n, start + kRun); t += kLanes) {
            const VF v_re = Load(df, b_re + t), v_im = Load(df, b_im + t);
            for (int k = 0; k < kLags; ++k) {
                VF x = LoadU(df, a_re + t - k), y = LoadU(df, a_im + t - k);
                FDSIC_IN_REGISTER(x);
                FDSIC_IN_REGISTER(y);
                re[k] = MulAdd(y, v_im, MulAdd(x, v_re, re[k]));
                im[k] = NegMulAdd(y, v_re, MulAdd(x, v_im, im[k]));
            }
        }
        for (int k = 0; k < kLags; ++k) out[k] += cf64(SumPair(re[k], im[k]));
    }
}

void Correlate(const float* a_re, const float* a_im, const float* b_re, const float* b_im, int n,
               int lags, cf64* out) {
    int k = 0;
    for (; k + 4 <= lags; k += 4) CorrelateLags<4>(a_re - k, a_im - k, b_re, b_im, n, out + k);
    if (lags - k == 3) CorrelateLags<3>(a_re - k, a_im - k, b_re, b_im, n, out + k);
    if (lags - k == 2) CorrelateLags<2>(a_re - k, a_im - k, b_re, b_im, n, out + k);
    if (lags - k == 1) CorrelateLags<1>(a_re - k, a_im - k, b_re, b_im, n, out + k);
}
