// The block engine: frozen filters inside a tile, a least-squares step between tiles.
#pragma once

#include "fdsic/solver.h"

namespace fdsic {

// A bank of Kalman filters that follows one slowly moving complex number.
class Drift {
public:
    Drift(double fastest, double most_gain, double ramp);
    void restart();
    void update(cf64 measured, double variance) { simd_.drift(state_, measured, variance); }
    void fold(cf64 scale);
    cf64 value() const { return {state_.values[0][state_.best], state_.values[1][state_.best]}; }
    double scatter() const { return state_.scatter; }

private:
    const Simd& simd_;
    DriftState state_{};
};

class BlockCore : public Core {
public:
    // information is square and vectors has two rows, all one longer than layout.weights().
    BlockCore(const Layout& layout, cf64* weights, cf64* information, cf64* vectors);
    void restart() override;
    void resume(double noise) override;
    std::int64_t steps() const { return solver_.steps; }

private:
    void load_weights() override;
    cf64 predict(const cf32* rx, int count) override;
    void end_hop(const HopSums& sums) override;
    void end_tile() override;
    void measure_unit();
    void start_afresh();

    Solver solver_;
    Drift gain_drift_, offset_drift_;
    std::vector<cf32> taps_;
    double unit_ = 0, stride_energy_ = 0;
    cf64 stride_sum_;
};

}  // namespace fdsic
