#include "fdsic/solver.h"

#include <algorithm>
#include <cmath>

namespace fdsic {
namespace {

constexpr int kYoung = 6;
constexpr int kMostIdle = 64;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

int power_of_two_above(int value) {
    int power = 1;
    while (power <= value) power *= 2;
    return power;
}

cf64 at(Planes planes, int signal, int t) { return {planes.re(signal)[t], planes.im(signal)[t]}; }

// Four partial sums, since one would wait for each addition in turn. count is whole hops.
cf64 sum(Planes planes, int signal, int count) {
    double re[4] = {}, im[4] = {};
    for (int t = 0; t < count; t += 4) {
        for (int i = 0; i < 4; ++i) {
            re[i] += planes.re(signal)[t + i];
            im[i] += planes.im(signal)[t + i];
        }
    }
    return {re[0] + re[1] + re[2] + re[3], im[0] + im[1] + im[2] + im[3]};
}

double energy(const Simd& loops, Planes planes, int count) {
    cf64 result;
    loops.correlate(planes.re(0), planes.im(0), planes.re(0), planes.im(0), count, 1, &result);
    return result.real();
}

double real_dot(cf64 a, cf64 b) { return a.real() * b.real() + a.imag() * b.imag(); }

}  // namespace

int tile_size(int weights) { return std::max(1024, power_of_two_above(8 * weights - 1)); }

Solver::Solver(const Layout& layout, cf64* weights, cf64* information, cf64* vectors)
    : simd_(simd()),
      layout_(layout),
      size_(layout.weights() + 1),
      tile_(tile_size(layout.weights())),
      first_(std::max(64, power_of_two_above(3 * layout.weights() / 2))),
      stride_(round_up(size_ + 1, kMaxLanes) + kMaxLanes + 8),
      weights_(weights),
      information_(information),
      pull_(vectors),
      momentum_(vectors + size_),
      gram_(size_ * size_),
      edges_(layout.branches() * layout.weights() + 2 * layout.weights()),
      gradient_(size_),
      target_(size_),
      solution_(size_),
      loading_(size_),
      prior_(size_),
      keep_(size_),
      factor_re_(size_ * stride_),
      factor_im_(size_ * stride_) {
    restart();
}

void Solver::restart() {
    std::fill_n(information_, size_ * size_, cf64());
    std::fill_n(pull_, 2 * size_, cf64());
    age = idle_ = 0;
    level_ = surprise_ = 0;
    memory_ = kInfinity;
}

void Solver::resume(double noise) {
    age = kYoung;
    level_ = noise;
}

int Solver::span() const { return std::min(first_ << std::min(age / 4, 8), tile_); }

bool Solver::wants(double residual_power) {
    idle_ = std::max(idle_ - 1, 0);
    const bool usual = 0.5 * level_ < residual_power && residual_power < 2 * level_;
    return residual_power > 0 && (idle_ == 0 || !usual);
}

bool Solver::learn(Planes u, Planes e, int count, double rx_power, double colour) {
    double total = energy(simd_, e, count);
    const cf64 mean = sum(e, 0, count) / static_cast<double>(count);
    if (layout_.dc && std::norm(mean) > 0.8 * total / count) {
        weights_[size_ - 1] += mean;
        for (int t = 0; t < count; ++t) {
            e.re(0)[t] -= static_cast<float>(mean.real());
            e.im(0)[t] -= static_cast<float>(mean.imag());
        }
        total = energy(simd_, e, count);
        rx_power = std::max(rx_power - std::norm(mean), total / count);
    }
    double noise = total / count;
    const double heard = energy(simd_, u, count);
    if (!(heard > 1e-6 * count && total > 0 && rx_power > 0)) {
        level_ = noise;
        idle_ = 0;
        return false;
    }
    ++steps;
    measure(u, e, count);

    const double lagging = lag(colour * noise);
    const bool suspect = age >= kYoung && (noise > 2 * level_ || lagging > 5);
    const bool jumped = suspect && forget_if_jumped(total, count);
    surprise_ /= 2;
    if (age < kYoung || noise > 2 * level_) {
        const double rest = std::min(noise, std::max(unexplained(total, count), 1e-6 * noise));
        const bool surprising = age >= kYoung && rest < 0.5 * noise;
        if (surprising) surprise_ = (noise - rest) / (size_ - 1);
        if (surprising || age < kYoung) noise = rest;
    }
    noise = std::max(noise, 1e-14 * rx_power);
    std::fill(keep_.begin(), keep_.end(), 1.0);
    if (age >= kYoung && !jumped) forget(lagging, heard / noise);
    const double weight = 1 / noise;
    for (int i = 0; i < size_; ++i) {
        cf64* row = information_ + i * size_;
        const cf64* news = &gram_[i * size_];
        for (int j = i; j < size_; ++j) row[j] = row[j] * (keep_[i] * keep_[j]) + news[j] * weight;
    }
    if (!step(noise, heard / count / rx_power, 100 / rx_power)) {
        restart();
        return false;
    }
    age = std::min(age + 1, 1 << 20);
    level_ = age <= kYoung ? noise : std::sqrt(noise * level_);
    idle_ = lagging < 3 && surprise_ * known() < 0.1 ? rest(noise, rx_power, heard / count) : 0;
    return jumped;
}

// U'U is Toeplitz within each pair of branches, but for the samples that enter and leave at the
// tile's ends. So only each block's first row and column take a pass over the tile.
void Solver::measure(Planes u, Planes e, int count) {
    const int branches = layout_.branches(), taps = layout_.taps, n = size_ - 1;
    cf64 *const entering = &edges_[branches * n], *const leaving = entering + n;
    for (int a = 0; a < branches; ++a) {
        simd_.correlate(u.re(a), u.im(a), e.re(0), e.im(0), count, taps, &gradient_[a * taps]);
        for (int b = 0; b < branches; ++b) {
            simd_.correlate(u.re(a), u.im(a), u.re(b), u.im(b), count, taps,
                            &edges_[b * n + a * taps]);
        }
        for (int k = 0; k < taps; ++k) {
            entering[a * taps + k] = at(u, a, -k);
            leaving[a * taps + k] = at(u, a, count - k);
        }
    }
    for (int a = 0; a < branches; ++a) {
        cf64 total = layout_.dc ? sum(u, a, count) : 0;
        for (int k = 0; k < taps; ++k) {
            const int i = a * taps + k;
            cf64* row = &gram_[i * size_];
            if (k == 0) {
                for (int j = i; j < n; ++j) row[j] = std::conj(edges_[a * n + j]);
            } else {
                const cf64 in = std::conj(entering[i]), out = std::conj(leaving[i]);
                const cf64* above = row - size_ - 1;
                for (int j = i; j < n; ++j) row[j] = above[j] + in * entering[j] - out * leaving[j];
                for (int b = a + 1; b < branches; ++b) row[b * taps] = edges_[b * n + i];
                if (layout_.dc) total += entering[i] - leaving[i];
            }
            row[n] = std::conj(total);
        }
    }
    gram_[n * size_ + n] = layout_.dc ? count : 0;
    gradient_[n] = layout_.dc ? sum(e, 0, count) : 0;
}

// solution = (matrix + diag(loading))^-1 vector, over all weights or the linear ones and DC.
bool Solver::solve(const cf64* matrix, bool linear_only, const cf64* vector) {
    const int n = linear_only ? layout_.taps + 1 : size_;
    const auto index = [&](int i) { return i == n - 1 ? size_ - 1 : i; };
    double *const re = factor_re_.data(), *const im = factor_im_.data();
    // The vector goes in as one more row, which the factorisation then forward-substitutes.
    for (int j = 0; j < n; ++j) {
        const cf64* row = matrix + index(j) * size_;
        double *const column_re = re + j * stride_, *const column_im = im + j * stride_;
        for (int i = j; i < n - 1; ++i) {
            column_re[i] = row[i].real();
            column_im[i] = -row[i].imag();
        }
        column_re[n - 1] = row[size_ - 1].real();
        column_im[n - 1] = -row[size_ - 1].imag();
        column_re[j] += loading_[index(j)];
        column_re[n] = vector[index(j)].real();
        column_im[n] = -vector[index(j)].imag();
    }
    if (!simd_.cholesky(re, im, n, n + 1, stride_)) return false;
    std::fill(solution_.begin(), solution_.end(), cf64());
    for (int j = n - 1; j >= 0; --j) {
        const double *column_re = re + j * stride_, *column_im = im + j * stride_;
        cf64 value(column_re[n], -column_im[n]);
        for (int i = n - 1; i > j; --i) {
            value -= cf64(column_re[i], -column_im[i]) * solution_[index(i)];
        }
        solution_[index(j)] = value / column_re[j];
    }
    return std::isfinite(std::norm(solution_[0]));
}

double Solver::lag(double noise) const {
    double curvature = 0, slope = 0;
    for (int i = 0; i < size_; ++i) {
        const cf64* row = &gram_[i * size_];
        cf64 product = 0.5 * row[i].real() * momentum_[i];
        for (int j = i + 1; j < size_; ++j) product += row[j] * momentum_[j];
        curvature += 2 * real_dot(momentum_[i], product);
        slope += real_dot(momentum_[i], gradient_[i]);
    }
    return curvature > 0 ? slope / std::sqrt(noise * curvature / 2) : 0;
}

bool Solver::forget_if_jumped(double total, int count) {
    const int taps = layout_.taps;
    const double heard = gram_[0].real();
    std::fill(loading_.begin(), loading_.end(), 1e-5 * heard);
    if (!solve(gram_.data(), true, gradient_.data())) return false;
    double explained = 0;
    for (int i = 0; i < size_; ++i) explained += real_dot(gradient_[i], solution_[i]);
    const double noise = std::max(total - explained, 1e-7 * total) / (count - taps - 1);
    explained -= std::norm(gradient_[size_ - 1]) / count;
    if (!(explained > 8 * (taps + 2) * (noise + heard / known()))) return false;
    const double keep = 0.25 * taps * heard / (explained * known());
    for (int i = 0; i < size_ * size_; ++i) information_[i] *= keep;
    for (int i = 0; i < size_; ++i) pull_[i] *= keep;
    std::fill_n(momentum_, size_, cf64());
    memory_ = kInfinity;
    if (known() * noise < first_) age = 0;
    return true;
}

double Solver::unexplained(double total, int count) {
    for (int i = 0; i < size_; ++i) {
        loading_[i] = 1e-5 * gram_[i * size_ + i].real() + 1e-6 * gram_[0].real();
    }
    if (!solve(gram_.data(), false, gradient_.data())) return total / count;
    for (int i = 0; i < size_; ++i) {
        total -= real_dot(gradient_[i], solution_[i]) + loading_[i] * std::norm(solution_[i]);
    }
    return total / (count - size_);
}

// Sets keep_, which learn() applies to the information while it adds the tile's.
void Solver::forget(double lagging, double news) {
    memory_ *= std::exp(-0.12 * (std::clamp(lagging, -5.0, 5.0) - 0.25));
    memory_ = std::max(std::min({memory_, 32 * (known() + news), known() + 4096 * news}), news);
    const double linear = 1 / std::sqrt(1 + news / memory_), other = std::pow(linear, 0.25);
    for (int i = 0; i < size_; ++i) {
        keep_[i] = i < layout_.taps || i == size_ - 1 ? linear : other;
        pull_[i] *= keep_[i] * keep_[i];
    }
}

bool Solver::step(double noise, double first_linear, double first_other) {
    const auto solve_damped = [&](double damping) {
        for (int i = 0; i < size_; ++i) {
            loading_[i] =
                prior_[i] + damping * std::max(information_[i * size_ + i].real(), known());
        }
        return solve(information_, false, target_.data());
    };
    std::fill(solution_.begin(), solution_.end(), cf64());
    for (int attempt = 0; attempt < (age ? 1 : 3); ++attempt) {
        if (age || attempt) {
            set_prior();
        } else {
            std::fill_n(prior_.begin(), size_ - 1, first_other);
            std::fill_n(prior_.begin(), layout_.taps, first_linear);
        }
        for (int i = 0; i < size_; ++i) {
            target_[i] = pull_[i] + gradient_[i] / noise - prior_[i] * weights_[i];
        }
        if (!solve_damped(1e-6) && !solve_damped(1e-4)) return false;
    }
    for (int i = 0; i < size_; ++i) {
        weights_[i] += solution_[i];
        pull_[i] = prior_[i] * weights_[i];
        momentum_[i] = age >= kYoung - 1 ? 0.8 * momentum_[i] + solution_[i] : 0;
    }
    return true;
}

void Solver::set_prior() {
    const int taps = layout_.taps;
    for (int start = 0; start < size_ - 1; start += taps) {
        const auto power = [&](int k) {
            return k < 0 || k == taps ? 0 : std::norm(weights_[start + k] + solution_[start + k]);
        };
        double floor = 0;
        for (int k = 0; k < taps; ++k) floor += power(k);
        floor = 0.01 * floor / taps + 0.1 / known() + surprise_;
        for (int k = 0; k < taps; ++k) {
            prior_[start + k] = 1 / (power(k) + floor + (power(k - 1) + power(k + 1)) / 4);
        }
    }
}

int Solver::rest(double noise, double rx_power, double tx_power) const {
    const double size = size_ - 1, interference = std::max(rx_power - noise, 1e-3 * rx_power);
    const double enough = std::clamp(size * noise / (5e-7 * interference), 300 * size, 0x1p19);
    const double samples = known() * noise / std::max(tx_power, 1.0);
    return static_cast<int>(std::min<double>(std::pow(samples / enough, 2), kMostIdle));
}

}  // namespace fdsic
