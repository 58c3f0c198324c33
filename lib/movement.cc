#include "fdsic/movement.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

namespace fdsic {
namespace {

constexpr std::size_t kMostLogged = 1 << 11;  // tiles; the policy takes them long before

int longest(const std::vector<int>& lags) {
    const auto [low, high] = std::minmax_element(lags.begin(), lags.end());
    if (lags.empty() || *low < 0 || *high > 4096) {
        throw std::invalid_argument("a moving echo's lag is from 0 to 4096");
    }
    return *high;
}

}  // namespace

Mover::Mover(std::vector<int> lags)
    : taps(lags.size()),
      simd_(simd()),
      lags_(std::move(lags)),
      span_(longest(lags_)),
      still_(1, kTile, span_),
      e_(1, kTile, 0) {
    for (const int lag : lags_) {
        filter_.push_back({-lag, 0});
        offsets_.push_back(-lag);
    }
}

void Mover::set_loops(std::vector<Loop> loops, double usual_energy, double loud_energy) {
    for (const Loop& loop : loops) {
        if (loop.probe.size() != taps.size() || loop.direction.size() != taps.size()) {
            throw std::invalid_argument("a loop has a number for each lag");
        }
    }
    loops_ = std::move(loops);
    usual_energy_ = usual_energy;
    loud_energy_ = loud_energy;
}

void Mover::apply(Planes p, int count) {
    const Planes still = still_.view().from(fill_);
    std::copy_n(p.re(0), count, still.re(0));
    std::copy_n(p.im(0), count, still.im(0));
    const Planes echoes = e_.view().from(fill_);  // until observe() puts the residual there
    simd_.fir(still, filter_.data(), static_cast<int>(filter_.size()), count, false, echoes);
    for (int t = 0; t < count; ++t) p.re(0)[t] += echoes.re(0)[t];
    for (int t = 0; t < count; ++t) p.im(0)[t] += echoes.im(0)[t];
}

void Mover::observe(cf32 constant, cf32* steady, int count, bool adapt) {
    simd_.unmove(still_.view().from(fill_), constant, count, e_.view().from(fill_), steady);
    fill_ += count;
    if (fill_ == kTile) end_tile(adapt);
}

void Mover::end_tile(bool adapt) {
    const Planes still = still_.view(), e = e_.view();
    const std::size_t size = taps.size();
    const std::ptrdiff_t here = 0;
    cf64 predicted, left;
    simd_.correlate(still, &here, 1, still, kTile, &predicted);
    simd_.correlate(e, &here, 1, e, kTile, &left);
    const double scale = std::max(predicted.real(), usual_energy_);
    if (adapt && scale > 0 && std::isfinite(scale + left.real())) {
        if (log.size() >= kMostLogged * 2 * size) log.clear();
        log.insert(log.end(), taps.begin(), taps.end());
        log.resize(log.size() + size);
        cf64* const gradient = &log[log.size() - size];
        simd_.correlate(still, offsets_.data(), static_cast<int>(size), e, kTile, gradient);
        const double weight = (left.real() > loud_energy_ ? loud_energy_ / left.real() : 1) / scale;
        for (std::size_t k = 0; k < size; ++k) gradient[k] *= weight;
        for (Loop& loop : loops_) {
            cf64 error;
            for (std::size_t k = 0; k < size; ++k) error += loop.probe[k] * gradient[k];
            loop.velocity = loop.turn * loop.velocity + loop.beta * error;
            const cf64 step = loop.alpha * error + loop.velocity;
            for (std::size_t k = 0; k < size; ++k) taps[k] += step * loop.direction[k];
        }
        for (std::size_t k = 0; k < size; ++k) filter_[k].weight = cf32(taps[k]);
    }
    std::memmove(still.re(0) - span_, still.re(0) + kTile - span_, span_ * sizeof(float));
    std::memmove(still.im(0) - span_, still.im(0) + kTile - span_, span_ * sizeof(float));
    fill_ = 0;
}

void Carrier::set(double frequency, double phase, int fill) {
    frequency_ = frequency;
    phase_ = phase - frequency * fill;
    fill_ = fill;
    for (int t = 0; t < kHop; ++t) {
        turns_[0][t] = static_cast<float>(std::cos(frequency * t));
        turns_[1][t] = static_cast<float>(std::sin(frequency * t));
    }
    refill();
}

void Carrier::refill() {
    phase_ = std::remainder(phase_, 2 * M_PI);
    const cf32 start = std::polar(1.0f, static_cast<float>(phase_));
    for (int t = 0; t < kHop; ++t) {
        now_[0][t] = start.real() * turns_[0][t] - start.imag() * turns_[1][t];
        now_[1][t] = start.real() * turns_[1][t] + start.imag() * turns_[0][t];
    }
}

void Carrier::apply(Planes p, cf32 constant, int count) const {
    for (int t = 0; t < count; ++t) {
        const int at = fill_ + t;
        const float re = p.re(0)[t] + constant.real(), im = p.im(0)[t] + constant.imag();
        p.re(0)[t] = re * now_[0][at] - im * now_[1][at];
        p.im(0)[t] = re * now_[1][at] + im * now_[0][at];
    }
}

void Carrier::undo(cf32* steady, int count) {
    for (int t = 0; t < count; ++t) steady[t] *= cf32(now_[0][fill_ + t], -now_[1][fill_ + t]);
    fill_ += count;
    if (fill_ < kHop) return;
    phase_ += frequency_ * kHop;
    fill_ = 0;
    refill();
}

}  // namespace fdsic
