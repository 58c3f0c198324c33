#include "fdsic/core.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace fdsic {
namespace {

constexpr double kNoLimit = 1e30;
constexpr int kBatch = 256;  // samples expanded at once, so that they are still in the cache
constexpr int kAhead = 128;  // samples that rx and the output are prefetched by

const Layout& checked(const Layout& layout) {
    if (layout.polynomials < 1 || layout.polynomials > kMaxPolynomials || layout.taps < 1 ||
        layout.taps > 128) {
        throw std::invalid_argument("a layout has 1 to 9 polynomials and 1 to 128 taps");
    }
    return layout;
}

}  // namespace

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

void Guard::restart() {
    bypass = false;
    impulse = kNoLimit;
    harm_ = loudest_ = 0;
}

void Guard::update(double rx, double residual, int usable) {
    rx_power += (rx - rx_power) / 128;
    residual_power += ((bypass ? rx : residual) - residual_power) / 128;
    if (!enabled) return;
    if (usable < kHop / 2) {
        impulse = std::min(1.5 * impulse, kNoLimit);
    } else if (rx > 0) {
        loudest_ = std::max(rx, loudest_ * (1 - 0x1p-20));
        impulse = std::min(400 * loudest_, kNoLimit);
        wild = 16 * std::max(rx, rx_power);
    }
    if (rx + residual > 0) {
        harm_ = std::clamp(harm_ + ((residual - rx) / (residual + rx) - harm_) / 16, -0.05, 0.08);
        const bool was = bypass;
        bypass = harm_ > (bypass ? 0.0 : 0.03);
        alarms += bypass && !was;
    }
}

Core::Core(const Layout& shape, cf64* weights, int tile, bool factored)
    : layout(checked(shape)),
      simd_(simd()),
      weights_(weights),
      span_(tile),
      u_(layout.branches(), tile, layout.taps),
      p_(1, kHop, 0),
      e_(1, tile, 0),
      factored_(factored) {
    basis_.factored = factored;
    basis_.count = layout.polynomials;
    basis_.even_orders = layout.even_orders;
    basis_.limit = std::numeric_limits<float>::infinity();
}

void Core::set_basis(const double* coefficients, double power, double limit) {
    const Planes u = u_.view();
    const double scale = 1 / std::sqrt(power);
    std::vector<cf32> z(layout.taps + fill_);
    for (int t = -layout.taps; t < fill_; ++t) {
        z[t + layout.taps] = cf32(cf64(u.re(0)[t], u.im(0)[t]) * (scale / scale_));
    }
    basis_ = make_polynomials(coefficients, layout.polynomials, layout.even_orders, 1, limit);
    basis_.factored = factored_;
    load(z.data(), false, -layout.taps, static_cast<int>(z.size()));
    scale_ = scale;
    basis_.scale = static_cast<float>(scale);
}

void Core::prime(const cf32* history) {
    settle();
    fill_ = 0;
    tile_rx_ = tile_residual_ = 0;
    load(history, false, -layout.taps, layout.taps);
}

std::size_t Core::run(const cf32* tx, bool expanded, const cf32* rx, cf32* out, std::size_t n) {
    if (expanded && factored_) throw std::invalid_argument("this engine takes samples only");
    const FlushDenormals flush;
    const std::int64_t alarms = guard.alarms;
    const int width = expanded ? layout.polynomials : 1;
    std::size_t done = 0;
    load_weights();
    while (done < n && (fill_ || alarms == guard.alarms)) {
        const int room = std::min(span_ - fill_, kBatch - fill_ % kBatch);
        const int batch = static_cast<int>(std::min<std::size_t>(n - done, room));
        load(tx + done * width, expanded, fill_, batch);
        prepare(batch);
        for (const std::size_t stop = done + batch; done < stop;) {
            const int count = std::min(static_cast<int>(stop - done), kHop - fill_ % kHop);
            if (done + kAhead + kHop <= n) {
                for (int t = kAhead; t < kAhead + kHop; t += 8) {
                    __builtin_prefetch(rx + done + t);
                    __builtin_prefetch(out + done + t, 1);
                }
            }
            cancel(rx + done, out + done, count);
            done += count;
        }
        if (fill_ == span_) next_tile(true);
    }
    store_weights();
    return done;
}

void Core::load(const cf32* tx, bool expanded, int at, int count) {
    const Planes u = u_.view();
    if (expanded) {
        const float mark = std::numeric_limits<float>::quiet_NaN();
        for (int t = at; t < at + count; ++t, tx += layout.polynomials) {
            const float bad = std::norm(tx[0]) <= basis_.limit ? 0 : mark;
            for (int k = 0; k < layout.polynomials; ++k) {
                u.re(k)[t] = tx[k].real() + bad;
                u.im(k)[t] = tx[k].imag() + bad;
            }
        }
    } else {
        simd_.expand(tx, count, basis_, u, at);
    }
    const bool conjugate = layout.conjugate && !factored_;
    if (conjugate || layout.half_sample) {
        simd_.derive(u, conjugate ? layout.polynomials : -1,
                     layout.half_sample ? layout.branches() - 1 : -1, at, count);
    }
}

// A hop that arrives in pieces is computed again from its start each time, so that its sums
// come out the same to the last bit.
void Core::cancel(const cf32* rx, cf32* out, int count) {
    const int phase = fill_ % kHop, start = fill_ - phase;
    const cf64 dc = predict(rx, count);
    const Emit how{cf32(gain),
                   cf32(dc),
                   static_cast<float>(clip_level),
                   static_cast<float>(clip_ceiling),
                   static_cast<float>(guard.impulse),
                   static_cast<float>(guard.enabled ? guard.wild : kNoLimit),
                   guard.bypass};
    HopSums sums;
    if (count == kHop) {
        simd_.emit(rx, p_.view(), how, start, e_.view(), out, sums);
    } else {
        std::copy_n(rx, count, hop_rx_ + phase);
        simd_.emit(hop_rx_, p_.view(), how, start, e_.view(), hop_out_, sums);
        std::copy_n(hop_out_ + phase, count, out);
    }
    fill_ += count;
    if (fill_ % kHop) return;
    tile_rx_ += sums.yy;
    tile_residual_ += sums.ee;
    guard.clipped += sums.clipped;
    guard.update(double{sums.yy} / kHop, double{sums.ee} / kHop, sums.usable);
    end_hop(sums);
}

void Core::next_tile(bool finished) {
    const Planes u = u_.view();
    // Learning rewrites the branches, but the next tile needs its history as it is now.
    float history[kMaxPolynomials + 2][2][128];
    for (int b = 0; b < layout.branches(); ++b) {
        std::copy_n(u.re(b) + fill_ - layout.taps, layout.taps, history[b][0]);
        std::copy_n(u.im(b) + fill_ - layout.taps, layout.taps, history[b][1]);
    }
    if (finished) end_tile();
    for (int b = 0; b < layout.branches(); ++b) {
        std::copy_n(history[b][0], layout.taps, u.re(b) - layout.taps);
        std::copy_n(history[b][1], layout.taps, u.im(b) - layout.taps);
    }
    fill_ = 0;
    tile_rx_ = tile_residual_ = 0;
}

}  // namespace fdsic
