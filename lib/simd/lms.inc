// Per-sample LMS, with the taps along the vector lanes.

HWY_INLINE VF FiniteOrZero(VF v) { return IfThenElseZero(IsFinite(v), v); }

// Everything about samples [at, at + n) that does not depend on the weights.
void LmsPrepare(LmsState& s, Planes u, int at, int n) {
    const int first = at - s.taps - 1;
    int active = 0;
    for (int b = 0; b < s.branches; ++b) {
        active += s.steps[b] > 0 ? s.taps : 0;
        for (int t = first; t < at + n; t += kLanes) {
            StoreU(FiniteOrZero(LoadU(df, u.re(b) + t)), df, s.clean.re(b) + t);
            StoreU(FiniteOrZero(LoadU(df, u.im(b) + t)), df, s.clean.im(b) + t);
        }
    }
    // For each instant: the power (NaN if marked), and step * u[t] conj(u[t - m]) for m = 1, 2.
    for (int t = first + 2; t < at + n; t += kLanes) {
        VF power = Zero(df), re[2] = {power, power}, im[2] = {power, power};
        for (int b = 0; b < s.branches; ++b) {
            const VF x = LoadU(df, u.re(b) + t), y = LoadU(df, u.im(b) + t);
            power = MulAdd(Set(df, s.steps[b] > 0 ? 1.0f : 0.0f), Power(x, y), power);
            const VF step_x = Mul(Set(df, s.steps[b]), x), step_y = Mul(Set(df, s.steps[b]), y);
            for (int m = 0; m < 2; ++m) {
                const VF old_x = LoadU(df, s.clean.re(b) + t - 1 - m);
                const VF old_y = LoadU(df, s.clean.im(b) + t - 1 - m);
                re[m] = MulAdd(step_y, old_y, MulAdd(step_x, old_x, re[m]));
                im[m] = NegMulAdd(step_x, old_y, MulAdd(step_y, old_x, im[m]));
            }
        }
        StoreU(power, df, s.scratch.re(0) + t);
        for (int m = 0; m < 2; ++m) {
            StoreU(re[m], df, s.scratch.re(1 + m) + t);
            StoreU(im[m], df, s.scratch.im(1 + m) + t);
        }
    }
    const VF margin = Set(df, s.dc + active / 32.0f), dc_step = Set(df, s.dc * s.steps[0]);
    for (int t = at; t < at + n; t += kLanes) {
        VF norm = margin, re[2] = {Zero(df), Zero(df)}, im[2] = {Zero(df), Zero(df)};
        for (int k = 0; k < s.taps; ++k) {
            norm = Add(norm, LoadU(df, s.scratch.re(0) + t - k));
            for (int m = 0; m < 2; ++m) {
                re[m] = Add(re[m], LoadU(df, s.scratch.re(1 + m) + t - k));
                im[m] = Add(im[m], LoadU(df, s.scratch.im(1 + m) + t - k));
            }
        }
        const VF one = Set(df, 1.0f), floor = Set(df, static_cast<float>(active));
        StoreU(s.normalized ? Div(one, norm) : one, df, s.terms.re(0) + t);
        StoreU(s.normalized ? Div(dc_step, Max(norm, floor)) : dc_step, df, s.terms.im(0) + t);
        // A marked sample makes these NaN, and with them the prediction.
        for (int m = 0; m < 2; ++m) {
            StoreU(re[m], df, s.terms.re(1 + m) + t);
            StoreU(im[m], df, s.terms.im(1 + m) + t);
        }
    }
}

// Where the samples for vector v of the weights start, relative to branch 0's newest sample.
HWY_INLINE std::ptrdiff_t LmsOffset(const LmsState& s, int v) {
    return v / s.vectors * 2 * s.clean.stride + 1 - (s.vectors - v % s.vectors) * kLanes;
}

// w += amount * step * conj(u)
HWY_INLINE void LmsUpdate(VF& w_re, VF& w_im, VF step, VF a_re, VF a_im, const float* u,
                          std::ptrdiff_t stride) {
    const VF x = Mul(step, LoadU(df, u)), y = Mul(step, LoadU(df, u + stride));
    w_re = MulAdd(a_im, y, MulAdd(a_re, x, w_re));
    w_im = NegMulAdd(a_re, y, MulAdd(a_im, x, w_im));
}

// kHeld vectors of weights stay in registers; with 0, any number stay in memory.
template <int kHeld>
void LmsLoop(LmsState& s, const cf32* rx, int at, int n, Planes p) {
    constexpr int kMostVectors = 1024 / kLanes + kMaxPolynomials + 2;
    const int vectors = kHeld ? kHeld : s.branches * s.vectors;
    const std::ptrdiff_t stride = s.clean.stride;
    const Planes terms = s.terms;
    float* const weights = s.weights;
    const float* const clean = s.clean.origin;
    std::ptrdiff_t offsets[kHeld ? kHeld : kMostVectors];
    VF held_re[kHeld + 1], held_im[kHeld + 1];
    for (int v = 0; v < vectors; ++v) offsets[v] = LmsOffset(s, v);
    for (int v = 0; v < kHeld; ++v) {
        held_re[v] = Load(df, weights + 3 * v * kLanes);
        held_im[v] = Load(df, weights + (3 * v + 1) * kLanes);
    }
    cf32 last = s.pending[0], older = s.pending[1], constant = s.constant;
    const cf32 base = s.hop_constant;
    const float clip_level = s.clip_level, clip_ceiling = s.clip_ceiling;
    const float impulse = s.adapt ? s.impulse : -1.0f;
    const float reach = s.guarded ? 64.0f : 0.0f;
    float typical = s.typical;
    const int resume = at + s.hold;
    bool starting = s.seen < s.taps;
    for (int t = at; t < at + n; ++t) {
        const VF a_re = Set(df, older.real()), a_im = Set(df, older.imag());
        VF xx = Zero(df), yy = xx, xy = xx, yx = xx;
        for (int v = 0; v < vectors; ++v) {
            float* const w = weights + 3 * v * kLanes;
            VF w_re = kHeld ? held_re[v] : Load(df, w);
            VF w_im = kHeld ? held_im[v] : Load(df, w + kLanes);
            const float* u = clean + offsets[v] + t;
            VF x = LoadU(df, u), y = LoadU(df, u + stride);
            FDSIC_IN_REGISTERS(x, y);
            xx = MulAdd(w_re, x, xx);
            yy = MulAdd(w_im, y, yy);
            xy = MulAdd(w_re, y, xy);
            yx = MulAdd(w_im, x, yx);
            LmsUpdate(w_re, w_im, Load(df, w + 2 * kLanes), a_re, a_im, u - 2, stride);
            if (kHeld) {
                held_re[v] = w_re;
                held_im[v] = w_im;
            } else {
                Store(w_re, df, w);
                Store(w_im, df, w + kLanes);
            }
        }
        const cf32 settled =
            SumPair(Sub(xx, yy), Add(xy, yx)) + older * cf32(terms.re(2)[t], terms.im(2)[t]);
        const cf32 predicted =
            settled + (constant - base) + last * cf32(terms.re(1)[t], terms.im(1)[t]);
        p.re(0)[t] = predicted.real();
        p.im(0)[t] = predicted.imag();
        const cf32 sample = rx[t - at], y = sample - base;
        cf32 error = y - predicted;
        float power = std::norm(error);
        older = last;
        last = 0;
        const float size = std::max(std::abs(sample.real()), std::abs(sample.imag()));
        if (HWY_UNLIKELY(size >= clip_level) && size <= clip_ceiling) continue;
        if (HWY_UNLIKELY(!(std::norm(y) <= impulse && power <= 1e32f))) continue;
        if (HWY_UNLIKELY(starting)) {
            starting = ++s.seen < s.taps;
            if (s.dc) constant += error / static_cast<float>(s.seen);
            typical = std::max(typical, power);
        } else if (HWY_LIKELY(t >= resume)) {
            const float most = reach * typical;
            if (HWY_UNLIKELY(power > most && most > 0)) {
                error *= std::sqrt(most / power);
                power = most;
            }
            typical += (power - typical) * (1.0f / 64);
            last = error * terms.re(0)[t];
            constant += error * terms.im(0)[t];
        }
    }
    for (int v = 0; v < kHeld; ++v) {
        Store(held_re[v], df, weights + 3 * v * kLanes);
        Store(held_im[v], df, weights + (3 * v + 1) * kLanes);
    }
    s.pending[0] = last;
    s.pending[1] = older;
    s.constant = constant;
    s.typical = typical;
    s.hold = std::max(s.hold - n, 0);
}

void LmsAdapt(LmsState& s, const cf32* rx, int at, int n, Planes p) {
    static constexpr decltype(&LmsLoop<0>) kByCount[] = {
        LmsLoop<0>, LmsLoop<1>, LmsLoop<2>, LmsLoop<3>, LmsLoop<4>, LmsLoop<5>, LmsLoop<6>};
    const int vectors = s.branches * s.vectors;
    kByCount[vectors <= 6 ? vectors : 0](s, rx, at, n, p);
}

// Applies the updates still pending before sample `at`.
void LmsSettle(LmsState& s, int at) {
    for (int v = 0; v < s.branches * s.vectors; ++v) {
        float* const w = s.weights + 3 * v * kLanes;
        VF w_re = Load(df, w), w_im = Load(df, w + kLanes);
        for (int m = 1; m >= 0; --m) {
            LmsUpdate(w_re, w_im, Load(df, w + 2 * kLanes), Set(df, s.pending[m].real()),
                      Set(df, s.pending[m].imag()), s.clean.origin + LmsOffset(s, v) + at - 1 - m,
                      s.clean.stride);
        }
        Store(w_re, df, w);
        Store(w_im, df, w + kLanes);
    }
    s.pending[0] = s.pending[1] = 0;
}
