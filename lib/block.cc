#include "fdsic/block.h"

#include <algorithm>
#include <cmath>

namespace fdsic {

constexpr double kHopeless = 100;
constexpr int kStride = 4 * kHop;  // samples between moves of the offset

Drift::Drift(double fastest, double most_gain, double ramp) : simd_(simd()) {
    for (int i = 1; i < kDriftLanes; ++i) {
        state_.wander[i] = fastest * std::pow(0.04, kDriftLanes - 1 - i);
    }
    state_.most_gain = most_gain;
    state_.ramp = ramp;
    restart();
}

void Drift::restart() {
    for (int i = 0; i < kDriftLanes; ++i) {
        for (int part : {0, 1}) {
            state_.values[part][i] = state_.earlier[part][i] = state_.slopes[part][i] = 0;
        }
        state_.variances[i] = 0;
        state_.costs[i] = i ? DriftState::kSure / 4 : 0;
    }
    state_.scatter = 1;
    state_.best = 0;
}

void Drift::fold(cf64 scale) {
    const cf64 origin = value(), inverse = 1.0 / scale;
    for (auto* lanes : {state_.values, state_.earlier}) {
        for (int i = 0; i < kDriftLanes; ++i) {
            const cf64 moved = (cf64(lanes[0][i], lanes[1][i]) - origin) * inverse;
            lanes[0][i] = moved.real();
            lanes[1][i] = moved.imag();
        }
    }
}

BlockCore::BlockCore(const Layout& shape, cf64* weights, cf64* information, cf64* vectors)
    : Core(shape, weights, tile_size(shape.weights()), true),
      solver_(layout, weights, information, vectors),
      gain_drift_(1e-3, 1.0, 0.125),
      offset_drift_(4e-5, 1.0 / 4, 0.0),
      taps_(layout.weights()) {
    BlockCore::restart();
}

void BlockCore::restart() {
    next_tile(false);
    start_afresh();
}

void BlockCore::start_afresh() {
    solver_.restart();
    gain_drift_.restart();
    offset_drift_.restart();
    gain = 1;
    offset = 0;
    unit_ = 0;
    span_ = solver_.span();
}

void BlockCore::resume(double noise) {
    solver_.resume(noise);
    measure_unit();
}

void BlockCore::measure_unit() {
    double energy = 0;
    for (int k = 0; k < layout.taps; ++k) energy += std::norm(weights_[k]);
    unit_ = std::sqrt(energy);
}

void BlockCore::load_weights() {
    const int taps = layout.taps, mixed = layout.polynomials + layout.conjugate;
    for (int b = 0; b < mixed; ++b) {
        for (int k = 0; k < taps; ++k) taps_[k * mixed + b] = cf32(weights_[b * taps + k]);
    }
    for (int i = mixed * taps; i < layout.weights(); ++i) taps_[i] = cf32(weights_[i]);
}

cf64 BlockCore::predict(const cf32*, int) {
    simd_.filter(u_.view(), taps_.data(), layout, fill_ - fill_ % kHop, p_.view());
    return weights_[layout.weights()] + offset;
}

void BlockCore::end_hop(const HopSums& sums) {
    const double predicted = sums.pp, noise = double{sums.ee} / kHop;
    if (fill_ % kStride == kHop) stride_sum_ = stride_energy_ = 0;
    stride_sum_ += cf64(sums.e);
    stride_energy_ += sums.ee;
    if (!(adapt && unit_ > 0 && noise > 0)) return;
    if (predicted > 1e-6 * noise) {
        const double inverse = 1 / predicted;
        gain_drift_.update(gain_drift_.value() + cf64(sums.pe) * inverse,
                           std::max(noise * inverse, 1e-16));
        gain = 1.0 + gain_drift_.value();
    }
    if (fill_ % kStride == 0 && layout.dc && stride_energy_ < 1e6 * kStride * unit_ * unit_) {
        const double inverse = 1 / (kStride * unit_);
        offset_drift_.update(offset_drift_.value() + stride_sum_ * inverse,
                             std::max(stride_energy_ * inverse * inverse, 1e-16));
        offset = unit_ * offset_drift_.value();
    }
}

void BlockCore::end_tile() {
    if (adapt && tile_residual_ > kHopeless * tile_rx_) {
        std::fill_n(weights_, layout.weights(), cf64());
        ++guard.alarms;
        start_afresh();
        load_weights();
        return;
    }
    for (int i = 0; i < layout.weights(); ++i) weights_[i] *= gain;
    weights_[layout.weights()] += offset;
    offset_drift_.fold(1);
    if (std::norm(gain) > 1.0 / 16 && std::norm(gain) < 16) {
        gain_drift_.fold(gain);
    } else {
        gain_drift_.restart();
    }
    gain = 1;
    offset = 0;
    if (adapt && solver_.wants(tile_residual_ / fill_)) {
        simd_.complete(u_.view(), layout, -layout.taps, layout.taps + fill_);
        if (solver_.learn(u_.view(), e_.view(), fill_, tile_rx_ / fill_, gain_drift_.scatter())) {
            ++guard.alarms;
            gain_drift_.restart();
            offset_drift_.restart();
        }
        if (solver_.age >= 3) measure_unit();
    }
    span_ = solver_.span();
    load_weights();
}

}  // namespace fdsic
