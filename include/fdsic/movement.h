// What moves faster than the channel is learned: echoes, and the carrier's phase.
// python/fdsic/cancel/kernels/movement.py has the same classes in NumPy, and the formulas.
#pragma once

#include "fdsic/buffers.h"

namespace fdsic {

class Mover {
public:
    static constexpr int kTile = 4 * kHop;

    struct Loop {
        std::vector<cf64> probe, direction;
        cf64 turn, velocity;
        double alpha, beta;
    };

    explicit Mover(std::vector<int> lags);
    void set_loops(std::vector<Loop> loops, double usual_energy, double loud_energy);
    // Adds the moving echoes to p, for up to a hop and no more than room().
    void apply(Planes p, int count);
    // Takes them out of the same samples of `steady`, and learns from what is left.
    void observe(cf32 constant, cf32* steady, int count, bool adapt);
    int room() const { return kTile - fill_; }
    const std::vector<Loop>& loops() const { return loops_; }

    std::vector<cf64> taps;
    std::vector<cf64> log;  // for each tile: the taps, then the weighted gradient

private:
    void end_tile(bool adapt);

    const Simd& simd_;
    const std::vector<int> lags_;
    const int span_;
    std::vector<Loop> loops_;
    double usual_energy_ = 0, loud_energy_ = kInfinity;
    int fill_ = 0;
    PlaneBuffer still_, e_;
    std::vector<Tap> filter_;
    std::vector<std::ptrdiff_t> offsets_;
};

class Carrier {
public:
    // `fill` is the place within the hop, at which the phase holds.
    void set(double frequency, double phase, int fill);
    double frequency() const { return frequency_; }
    double phase() const { return phase_ + frequency_ * fill_; }
    // p = (p + constant) * carrier, for up to the rest of a hop.
    void apply(Planes p, cf32 constant, int count) const;
    // Turns the same samples back, and moves on.
    void undo(cf32* steady, int count);

private:
    void refill();

    double frequency_ = 0, phase_ = 0;  // in radians; at the start of the hop
    int fill_ = 0;
    float turns_[2][kHop] = {}, now_[2][kHop] = {};  // from the start of a hop; and with its phase
};

}  // namespace fdsic
