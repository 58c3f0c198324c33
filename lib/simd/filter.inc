// Filtering and correlating, with time along the vector lanes, and the output stage.

void Filter(Planes u, const cf32* w, int branches, int taps, int at, Planes p) {
    constexpr int kWide = 4;  // eight sums in flight keep both multipliers busy
    for (int t = at; t < at + kHop; t += kWide * kLanes) {
        VF re[kWide], im[kWide];
        for (int v = 0; v < kWide; ++v) re[v] = im[v] = Zero(df);
        const float* weight = reinterpret_cast<const float*>(w);
        for (int b = 0; b < branches; ++b) {
            const float *u_re = u.re(b) + t, *u_im = u.im(b) + t;
            for (int k = 0; k < taps; ++k, weight += 2) {
                const VF w_re = Set(df, weight[0]), w_im = Set(df, weight[1]);
                for (int v = 0; v < kWide; ++v) {
                    VF x = LoadU(df, u_re - k + v * kLanes), y = LoadU(df, u_im - k + v * kLanes);
                    FDSIC_IN_REGISTERS(x, y);
                    re[v] = NegMulAdd(w_im, y, MulAdd(w_re, x, re[v]));
                    im[v] = MulAdd(w_re, y, MulAdd(w_im, x, im[v]));
                }
            }
        }
        for (int v = 0; v < kWide; ++v) {
            Store(re[v], df, p.re(0) + t + v * kLanes);
            Store(im[v], df, p.im(0) + t + v * kLanes);
        }
    }
}

void EmitHop(const cf32* rx, Planes p, const Emit& how, int at, Planes e, cf32* out,
             HopSums& sums) {
    const VF g_re = Set(df, how.gain.real()), g_im = Set(df, how.gain.imag());
    const VF dc_re = Set(df, how.dc.real()), dc_im = Set(df, how.dc.imag());
    const VF clip_level = Set(df, how.clip_level), clip_ceiling = Set(df, how.clip_ceiling);
    const VF impulse = Set(df, how.impulse);
    const VF wild = Set(df, how.bypass ? -std::numeric_limits<float>::infinity() : how.wild);
    VF yy = Zero(df), pp = yy, ee = yy, pe_re = yy, pe_im = yy, sum_re = yy, sum_im = yy;
    int usable_count = kHop, clipped_count = 0;
    for (int t = 0; t < kHop; t += kLanes) {
        VF rx_re, rx_im;
        Split(rx + t, rx_re, rx_im);
        VF p_re = Load(df, p.re(0) + at + t), p_im = Load(df, p.im(0) + at + t);
        const VF y_re = Sub(rx_re, dc_re), y_im = Sub(rx_im, dc_im);
        VF e_re = MulAdd(g_im, p_im, NegMulAdd(g_re, p_re, y_re));
        VF e_im = NegMulAdd(g_im, p_re, NegMulAdd(g_re, p_im, y_im));
        VF y_power = Power(y_re, y_im), e_power = Power(e_re, e_im);
        const VF size = Max(Abs(rx_re), Abs(rx_im));
        const auto clipped = And(Ge(size, clip_level), Le(size, clip_ceiling));
        const auto usable = AndNot(clipped, And(Le(y_power, impulse), Le(e_power, Set(df, 1e32f))));
        const auto sane = Le(e_power, MulAdd(Set(df, 16.0f), y_power, wild));
        VF out_re = e_re, out_im = e_im;
        if (HWY_UNLIKELY(!AllTrue(df, And(usable, sane)))) {
            const auto finite = Le(y_power, Set(df, 1e36f));
            out_re = IfThenElseZero(finite, IfThenElse(sane, e_re, y_re));
            out_im = IfThenElseZero(finite, IfThenElse(sane, e_im, y_im));
            usable_count -= kLanes - static_cast<int>(CountTrue(df, usable));
            clipped_count += static_cast<int>(CountTrue(df, And(clipped, finite)));
            p_re = IfThenElseZero(usable, p_re);
            p_im = IfThenElseZero(usable, p_im);
            e_re = IfThenElseZero(usable, e_re);
            e_im = IfThenElseZero(usable, e_im);
            y_power = IfThenElseZero(usable, y_power);
            e_power = IfThenElseZero(usable, e_power);
        }
        StoreInterleaved2(out_re, out_im, df, reinterpret_cast<float*>(out + t));
        Store(e_re, df, e.re(0) + at + t);
        Store(e_im, df, e.im(0) + at + t);
        yy = Add(yy, y_power);
        ee = Add(ee, e_power);
        pp = MulAdd(p_re, p_re, MulAdd(p_im, p_im, pp));
        pe_re = MulAdd(p_re, e_re, MulAdd(p_im, e_im, pe_re));
        pe_im = MulAdd(p_re, e_im, NegMulAdd(p_im, e_re, pe_im));
        sum_re = Add(sum_re, e_re);
        sum_im = Add(sum_im, e_im);
    }
    sums = {Sum(yy),
            Sum(pp),
            Sum(ee),
            SumPair(pe_re, pe_im),
            SumPair(sum_re, sum_im),
            usable_count,
            clipped_count};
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
                FDSIC_IN_REGISTERS(x, y);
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
