#include "fdsic/lms.h"

#include <algorithm>

namespace fdsic {

constexpr int kTile = 256;  // short, so that the planes stay in the first cache

LmsCore::LmsCore(const Layout& shape, cf64* weights)
    : Core(shape, weights, kTile, false),
      steps_(layout.branches()),
      packed_(2 * layout.branches() * round_up(layout.taps, kMaxLanes)),
      clean_(2 * layout.branches(), kTile, layout.taps),
      terms_(kGroup + 1, kTile, 0),
      scratch_(kGroup, kTile, layout.taps) {
    state_.branches = layout.branches();
    state_.taps = layout.taps;
    state_.vectors = round_up(layout.taps, simd_.lanes) / simd_.lanes;
    state_.steps = steps_.data();
    state_.dc = layout.dc;
    state_.weights = packed_.data();
    state_.clean = clean_.view();
    state_.terms = terms_.view();
    state_.scratch = scratch_.view();
}

float* LmsCore::slot(int branch, int tap) const {
    const int lanes = simd_.lanes, index = (branch + 1) * state_.vectors * lanes - 1 - tap;
    return packed_.data() + index / lanes * 2 * lanes + index % lanes;
}

void LmsCore::set_steps(const double* steps) {
    settle();
    for (int b = 0; b < layout.branches(); ++b) steps_[b] = static_cast<float>(steps[b]);
}

void LmsCore::settle() {
    if (std::count(state_.pending, state_.pending + kGroup, cf32()) == kGroup) return;
    simd_.lms_settle(state_, fill_);
    store_weights();
}

void LmsCore::restart() {
    state_.most = 0;
    state_.seen = 0;
}

void LmsCore::resume(double) { state_.seen = layout.taps; }

void LmsCore::load_weights() {
    for (int b = 0; b < layout.branches(); ++b) {
        for (int k = 0; k < layout.taps; ++k) {
            const cf32 w(weights_[b * layout.taps + k]);
            slot(b, k)[0] = w.real();
            slot(b, k)[simd_.lanes] = w.imag();
        }
    }
    state_.rise = cf32(weights_[layout.weights()] - cf64(state_.base));
}

void LmsCore::store_weights() {
    for (int b = 0; b < layout.branches(); ++b) {
        for (int k = 0; k < layout.taps; ++k) {
            weights_[b * layout.taps + k] = {slot(b, k)[0], slot(b, k)[simd_.lanes]};
        }
    }
    weights_[layout.weights()] = cf64(state_.base) + cf64(state_.rise);
}

void LmsCore::prepare(int count) {
    state_.normalized = normalized;
    simd_.lms_prepare(state_, u_.view(), fill_, count);
}

cf64 LmsCore::predict(const cf32* rx, int count) {
    if (fill_ % kHop == 0) {
        const cf64 constant = cf64(state_.base) + cf64(state_.rise);
        state_.base = cf32(constant);
        state_.rise = cf32(constant - cf64(state_.base));
    }
    state_.adapt = adapt;
    state_.guarded = guard.enabled;
    state_.clip_level = static_cast<float>(clip_level);
    state_.clip_ceiling = static_cast<float>(clip_ceiling);
    state_.impulse = static_cast<float>(guard.impulse);
    state_.hold = hold;
    simd_.lms_adapt(state_, rx, fill_, count, p_.view());
    hold = state_.hold;
    return state_.base;
}

void LmsCore::end_hop(const HopSums& sums) {
    if (adapt && guard.bypass && sums.ee > 1000.0 * kHop * guard.rx_power) {
        std::fill_n(weights_, layout.weights() + 1, cf64());
        load_weights();
        restart();
    }
}

}  // namespace fdsic
