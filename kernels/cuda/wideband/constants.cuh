// Written by scripts/generate_constants.py; do not edit. The Python module named
// above a constant defines it, and gives the reason for its value.
// clang-format off
#pragma once

// runtime/solver/shared.py
constexpr double kLeastExplained = 0.5;

// runtime/solver/wideband/delay_basis.py
constexpr double kLeastPower = 0.2;
constexpr double kMostFaintPower = 0.5;
constexpr double kLeastNorm = 1e-11;
constexpr double kFill = 0.8;
constexpr int kGapRefinements = 8;
constexpr double kOutsideThreshold = 4.0;
constexpr double kEarliestUsual = -0.1;
constexpr double kLatestUsual = 0.6;

// runtime/solver/wideband/delay_profile.py
constexpr double kMaxSteepness = 14.0;
constexpr double kEarlyShare = 0.2;
constexpr int kManySignals = 256;
constexpr double kThresholdExponent = 0.15;
constexpr int kPlateauDelays = 6;
constexpr double kPlateauShare = 0.7;
constexpr int kClippingPasses = 60;

// runtime/solver/wideband/doubt.py
constexpr double kMostNoiseMismatch = 2.0;
constexpr double kMismatchDeviations = 7.0;
constexpr double kLeastNoiseMismatch = 1.2;
constexpr int kFewestTestedSubbands = 16;
constexpr double kLeastPlateauShare = 0.25;
constexpr double kLeastFound = 0.3;
constexpr double kClippedShare = 0.004;
constexpr int kFewestClipped = 6;
constexpr double kClippingTolerance = 1e-05;
constexpr double kLeastSpreadingNoise = 1e-06;
constexpr double kOffsetShare = 0.6;
constexpr int kFewestOffsetSignals = 16;

// runtime/solver/wideband/evidence.py
constexpr double kHalfDeviations = 3.0;
constexpr double kLeastSpread = 1e-06;

// runtime/solver/wideband/loop.py
constexpr float kMostDivergence = 0.9f;
constexpr float kLeastWeight = 0.001f;
constexpr double kNoiseFloor = 1e-10;

// runtime/solver/wideband/noise.py
constexpr int kEnoughSamples = 64;
constexpr double kGentleSteepness = 4.0;
constexpr double kSteepSteepness = 12.0;
constexpr int kGapPasses = 6;
constexpr double kAntennaMargin = 1.25;
constexpr double kLeastFreeShare = 0.1;

// runtime/solver/wideband/prior.py
constexpr float kLogScale = 0.3f;
constexpr float kPowerFloor = 0.02f;
constexpr float kPowerCeiling = 100000000.0f;
constexpr float kPassingPower = 40.0f;
constexpr float kShrinkingPower = 4.0f;
constexpr float kMostLogError = 20.0f;

// runtime/solver/wideband/projection.py
constexpr float kBorrowedSamples = 4.0f;
constexpr float kLeastError = 0.05f;
constexpr float kLeastAdvance = 0.3f;

// runtime/solver/wideband/safeguard.py
constexpr double kRunawayPower = 10.0;
constexpr double kMostExcessError = 1.5;

// runtime/solver/wideband/schedule.py
constexpr double kNoStepsDb = -30.0;
constexpr double kAllStepsDb = 25.0;
constexpr int kLeastSteps = 3;

// runtime/solver/wideband/solver.py
constexpr double kMostStartWeight = 0.8;

// runtime/solver/wideband/whitening.py
constexpr double kLeastNoiseShare = 0.01;
constexpr double kMostNoiseShare = 1e+20;
constexpr double kNoisyShare = 2.0;

// runtime/nr/delay_wiener.py
constexpr int kPredictorOrder = 8;
constexpr int kPredictorWindows = 48;
constexpr double kPredictorLoading = 1e-06;
constexpr int kExtension = 24;
constexpr double kMostPredictedShare = 0.25;
constexpr int kSmoothedDelays = 5;
constexpr double kProfileMargin = 1.2;
constexpr double kOutlierPower = 8.0;
constexpr double kLeastDelayWeight = 1e-06;
constexpr double kLeastStrength = 1e-09;

// runtime/nr/delay_windows.py
constexpr int kPieceTones = 340;
constexpr int kMostPieces = 64;
constexpr double kOccupiedDeviations = 3.0;
constexpr double kEarliestArrival = 0.3;
constexpr double kWindowMargin = 0.08;
constexpr double kSmearedDelays = 3.0;
constexpr double kMostMargin = 0.4;
constexpr double kArrivalShare = 0.05;
constexpr double kTailShare = 0.25;
constexpr double kSafeWindow = 0.21;
constexpr int kPeakPoints = 6;
constexpr int kMostSharpenedTones = 48;
constexpr int kSharpeningPasses = 4;

// runtime/nr/motion.py
constexpr double kSteadyingShare = 0.03;
constexpr double kLeastSteadying = 1e-09;
constexpr double kLeastCorrelation = 0.01;

// runtime/nr/port_filters.py
constexpr double kDistortionWeight = 30.0;
constexpr double kRollOff = 0.25;
constexpr double kLateShare = 0.15;

// runtime/nr/receiver.py
constexpr double kSolverGain = 30.0;
