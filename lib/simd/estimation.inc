// The double-precision loops: the Cholesky factor and the bank of drift filters.

bool Cholesky(double* re, double* im, int n, int rows, int stride) {
    constexpr int kWide = 2, kRows = kWide * kDoubleLanes;
    for (int j = 0; j < n; ++j) {
        double *const column_re = re + j * stride, *const column_im = im + j * stride;
        // Whole vectors also cover some rows above the diagonal and below the last: zero them.
        const int first = j - j % kDoubleLanes;
        for (double* column : {column_re, column_im}) {
            std::fill(column + first, column + j, 0.0);
            std::fill_n(column + rows, kRows, 0.0);
        }
        for (int i = first; i < rows; i += kRows) {
            VD sum_re[kWide], sum_im[kWide], cross_re[kWide], cross_im[kWide];
            for (int v = 0; v < kWide; ++v) {
                sum_re[v] = Load(dd, column_re + i + v * kDoubleLanes);
                sum_im[v] = Load(dd, column_im + i + v * kDoubleLanes);
                cross_re[v] = cross_im[v] = Zero(dd);
            }
            for (int k = 0; k < j; ++k) {
                const double *left_re = re + k * stride, *left_im = im + k * stride;
                const VD c = Set(dd, left_re[j]), s = Set(dd, left_im[j]);
                for (int v = 0; v < kWide; ++v) {
                    const VD x = Load(dd, left_re + i + v * kDoubleLanes);
                    const VD y = Load(dd, left_im + i + v * kDoubleLanes);
                    sum_re[v] = NegMulAdd(x, c, sum_re[v]);
                    sum_im[v] = NegMulAdd(y, c, sum_im[v]);
                    cross_re[v] = NegMulAdd(y, s, cross_re[v]);
                    cross_im[v] = MulAdd(x, s, cross_im[v]);
                }
            }
            for (int v = 0; v < kWide; ++v) {
                Store(Add(sum_re[v], cross_re[v]), dd, column_re + i + v * kDoubleLanes);
                Store(Add(sum_im[v], cross_im[v]), dd, column_im + i + v * kDoubleLanes);
            }
        }
        if (!(column_re[j] > 0)) return false;
        const VD inverse = Set(dd, 1 / std::sqrt(column_re[j]));
        for (int i = first; i < rows; i += kDoubleLanes) {
            Store(Mul(Load(dd, column_re + i), inverse), dd, column_re + i);
            Store(Mul(Load(dd, column_im + i), inverse), dd, column_im + i);
        }
    }
    return true;
}

void UpdateDrift(DriftState& s, cf64 measured, double variance) {
    const VD z_re = Set(dd, measured.real()), z_im = Set(dd, measured.imag());
    const double precision = 1 / variance;
    const double miss = std::norm(measured - cf64(s.earlier[0][s.best], s.earlier[1][s.best]));
    s.scatter += (std::min(miss * precision, 4 * s.scatter) - s.scatter) / 64;
    s.scatter = std::max(s.scatter, 1.0);
    const VD weight = Set(dd, precision / s.scatter);
    // Costs are kept relative to the leader's, so a search is needed only when one goes negative.
    const double lead = s.costs[s.best] + std::min(miss * GetLane(weight), 1e4);
    bool overtaken = false;
    for (int i = 0; i < kDriftLanes; i += kDoubleLanes) {
        const VD miss_re = Sub(z_re, Load(dd, s.earlier[0] + i));
        const VD miss_im = Sub(z_im, Load(dd, s.earlier[1] + i));
        const VD misses = Mul(MulAdd(miss_re, miss_re, Mul(miss_im, miss_im)), weight);
        const VD costs = Sub(Add(Load(dd, s.costs + i), Min(misses, Set(dd, 1e4))), Set(dd, lead));
        overtaken |= !AllFalse(dd, Lt(costs, Set(dd, -1e-9)));
        Store(costs, dd, s.costs + i);

        const VD spread = Add(Load(dd, s.variances + i), Load(dd, s.wander + i));
        const VD gains = Min(Div(spread, Add(spread, Set(dd, variance))), Set(dd, s.most_gain));
        Store(NegMulAdd(gains, spread, spread), dd, s.variances + i);
        const VD re = Load(dd, s.values[0] + i), im = Load(dd, s.values[1] + i);
        const VD slope_re = Load(dd, s.slopes[0] + i), slope_im = Load(dd, s.slopes[1] + i);
        const VD next_re = Add(re, NegMulAdd(slope_im, im, MulAdd(slope_re, re, slope_re)));
        const VD next_im = Add(im, MulAdd(slope_re, im, MulAdd(slope_im, re, slope_im)));
        const VD error_re = Sub(z_re, re), error_im = Sub(z_im, im);
        const VD ramp = Mul(Mul(gains, gains), Set(dd, s.ramp));
        Store(next_re, dd, s.earlier[0] + i);
        Store(next_im, dd, s.earlier[1] + i);
        Store(MulAdd(ramp, error_re, slope_re), dd, s.slopes[0] + i);
        Store(MulAdd(ramp, error_im, slope_im), dd, s.slopes[1] + i);
        Store(MulAdd(gains, error_re, next_re), dd, s.values[0] + i);
        Store(MulAdd(gains, error_im, next_im), dd, s.values[1] + i);
    }
    double lowest = 0;
    if (HWY_UNLIKELY(overtaken)) {
        s.best = static_cast<int>(std::min_element(s.costs, s.costs + kDriftLanes) - s.costs);
        lowest = s.costs[s.best];
    }
    const int best = s.best;
    const VD best_re = Set(dd, s.values[0][best]), best_im = Set(dd, s.values[1][best]);
    const VD reach = Set(dd, 16 * s.scatter * s.variances[best]);
    for (int i = 0; i < kDriftLanes; i += kDoubleLanes) {
        const VD costs = Sub(Load(dd, s.costs + i), Set(dd, lowest));
        Store(Min(costs, Set(dd, DriftState::kSure)), dd, s.costs + i);
        const VD off_re = Sub(Load(dd, s.values[0] + i), best_re);
        const VD off_im = Sub(Load(dd, s.values[1] + i), best_im);
        const auto lost = And(Gt(MulAdd(off_re, off_re, Mul(off_im, off_im)), reach),
                              Lt(Iota(dd, i), Set(dd, best)));
        if (HWY_LIKELY(AllFalse(dd, lost))) continue;
        for (int part : {0, 1}) {
            BlendedStore(part ? best_im : best_re, lost, dd, s.values[part] + i);
            BlendedStore(part ? best_im : best_re, lost, dd, s.earlier[part] + i);
            BlendedStore(Set(dd, s.slopes[part][best]), lost, dd, s.slopes[part] + i);
        }
        BlendedStore(Set(dd, s.variances[best]), lost, dd, s.variances + i);
    }
}
