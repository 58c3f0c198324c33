#include "fdsic/stage.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

#include "fdsic/basis.h"

namespace fdsic {
namespace {

constexpr int kMostLag = 4096;

void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

int filter_memory(const std::vector<Cascade::Lane>& lanes) {
    std::size_t longest = 1;
    for (const auto& lane : lanes) longest = std::max(longest, lane.filter.size());
    require(longest <= kMostLag, "a lane's filter is too long");
    return static_cast<int>(longest) - 1;
}

int term_memory(const std::vector<Group>& groups) {
    int most = 0;
    for (const Group& group : groups) {
        require(std::min(group.carrier_lag, group.envelope_lag) >= 0, "a term's lag is negative");
        most = std::max({most, group.carrier_lag, group.envelope_lag});
    }
    require(most <= kMostLag, "a term's lag is too large");
    return most;
}

}  // namespace

int check_places(const std::vector<Place>& places, int rows, int most_lag) {
    int most = 0;
    for (const auto [row, lag] : places) {
        require(row >= 0 && row < rows && lag >= 0 && lag <= most_lag, "a tap is out of range");
        most = std::max(most, lag);
    }
    return most;
}

Stage::Stage(int row_count, int own_memory, double power, double limit)
    : rows(row_count),
      memory(own_memory),
      simd_(simd()),
      scale_(static_cast<float>(1 / std::sqrt(power))),
      limit_(static_cast<float>(limit)),
      z_(1, kBatch + kHop, memory) {
    require(rows >= 1 && rows <= 64, "a stage has 1 to 64 references");
    set_span(0);
}

void Stage::set_span(int span) {
    if (!u_ || span != span_) u_ = std::make_unique<PlaneBuffer>(rows, kBatch, span + 1);
    span_ = span;
}

bool Stage::load(const cf32* x, int n, int at) {
    const bool fit = simd_.scale(x - memory, memory + n, scale_, limit_, z_.view().from(-memory));
    expand(n, at);
    return fit;
}

void Stage::references(const cf32* x, int n, cf32* out, std::ptrdiff_t stride) {
    const FlushDenormals flush;
    for (int done = 0; done < n; done += kBatch) {
        const int count = std::min(kBatch, n - done);
        load(x + memory + done, count, 0);
        complete(count);
        for (int row = 0; row < rows; ++row) {
            simd_.join(u_->view().signal(row), count, out + row * stride + done);
        }
    }
}

bool Stage::predict(const cf32* x, int n, bool follows, Planes p) {
    bool fit = true;
    if (follows) {
        for (int plane = 0; plane < 2 * rows; ++plane) {
            float* history = u_->view().origin + plane * u_->view().stride - span_;
            std::memmove(history, history + last_, span_ * sizeof(float));
        }
    } else {
        for (int at = -span_; at < 0; at += kBatch) fit &= load(x + at, std::min(kBatch, -at), at);
    }
    fit &= load(x, n, 0);
    last_ = n;
    filter(n, p);
    return fit;
}

Branches::Branches(const Layout& layout, const double* coefficients, double power, double limit)
    : Stage(checked(layout).branches(), layout.half_sample, power, limit),
      layout_(layout),
      basis_(make_polynomials(coefficients, layout.polynomials, layout.even_orders, 1, limit)),
      taps_(layout.weights()) {
    set_span(layout.taps - 1);
}

void Branches::set_channel(const std::vector<Place>& places, const cf64* weights) {
    const int taps = layout_.taps, mixed = layout_.polynomials + layout_.conjugate;
    check_places(places, rows, taps - 1);
    std::fill(taps_.begin(), taps_.end(), cf32());
    for (const auto [row, lag] : places) {
        taps_[row < mixed ? lag * mixed + row : mixed * taps + lag] = cf32(*weights++);
    }
}

void Branches::expand(int n, int at) {
    simd_.factor(z_.view(), n, basis_, layout_.half_sample ? rows - 1 : -1, u_->view().from(at));
}

void Branches::complete(int n) { simd_.complete(u_->view(), layout_, n); }

void Branches::filter(int n, Planes p) {
    for (int at = 0; at < n; at += kHop) {
        simd_.filter(u_->view(), taps_.data(), layout_, at, p.from(at));
    }
}

Cascade::Cascade(int row_count, const std::vector<Lane>& lanes, std::vector<Group> groups,
                 const Envelope& envelope, double power, double limit)
    : Stage(row_count, filter_memory(lanes) + term_memory(groups), power, limit),
      lanes_(lanes),
      groups_(std::move(groups)),
      envelope_(envelope),
      term_memory_(term_memory(groups_)),
      v_(3, kBatch + kHop, term_memory_) {
    int row = -1, lane = 0;
    for (const Group& group : groups_) {
        require(group.row >= std::max(row, 0) && group.row < rows && group.lane >= lane &&
                    group.lane < static_cast<int>(lanes_.size()),
                "terms must be in order of reference and lane");
        require(group.degree >= 0 && group.degree <= kMaxDegree, "a term's degree is too high");
        row = group.row;
        lane = group.lane;
    }
    for (const Lane& each : lanes_) {
        auto& taps = filters_.emplace_back();
        for (std::size_t k = 0; k < each.filter.size(); ++k) {
            if (each.filter[k] != cf32()) taps.push_back({-static_cast<int>(k), each.filter[k]});
        }
    }
}

void Cascade::set_channel(const std::vector<Place>& places, const cf64* weights) {
    set_span(check_places(places, rows, kMostLag));
    channel_.clear();
    for (const auto [row, lag] : places) {
        channel_.push_back({u_->view().offset(row, lag), cf32(*weights++)});
    }
}

void Cascade::expand(int n, int at) {
    const Planes v = v_.view(), early = v.from(-term_memory_);
    int row = -1, lane = -1;
    for (const Group& group : groups_) {
        if (group.lane != lane) {
            lane = group.lane;
            const auto& taps = filters_[lane];
            const bool squares = std::any_of(groups_.begin(), groups_.end(), [&](const Group& g) {
                return g.lane == lane && g.kind == Group::kMirror;
            });
            simd_.fir(z_.view().from(-term_memory_), taps.data(), static_cast<int>(taps.size()),
                      term_memory_ + n, false, early);
            simd_.modulate(early, term_memory_ + n, lanes_[lane].image, lanes_[lane].leak,
                           envelope_, squares);
        }
        simd_.term(v, group, n, group.row == row, u_->view().signal(group.row).from(at));
        row = group.row;
    }
}

void Cascade::filter(int n, Planes p) {
    simd_.fir(u_->view(), channel_.data(), static_cast<int>(channel_.size()), n, false, p);
}

}  // namespace fdsic
