// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {IRegistry} from "../IRegistry.sol";
import {Bitcoin} from "./Bitcoin.sol";
import {checkAmount} from "./Checks.sol";
import {Journal} from "./Journal.sol";
import {Mints, state} from "./State.sol";

/// @notice Caps what is minted in any 24 hours. A count that resets daily, or a bucket that refills, lets twice
/// the cap through in one day; here each mint counts for the rest of its hour and 24 more.
library MintCap {
    uint256 private constant HOURS = 25;

    /// @dev What was minted under an earlier cap goes on counting.
    function set(uint64 perDay) internal {
        checkAmount(perDay, 0, Bitcoin.MAX_SATS);
        state().mints.perDay = perDay;
        Journal.annex(Journal.Annex.MintCapSet, abi.encode(perDay));
    }

    function allowance() internal view returns (uint256 left) {
        Mints storage mints = state().mints;
        left = mints.perDay;
        if (left == 0) return type(uint256).max;
        uint256 lastHour = mints.lastHour;
        uint256 idle = block.timestamp / 1 hours - lastHour;
        for (uint256 back; idle + back < HOURS; back++) {
            left = Math.saturatingSub(left, mints.minted[(lastHour + HOURS - back) % HOURS]);
        }
    }

    function spend(uint256 amount) internal {
        Mints storage mints = state().mints;
        if (mints.perDay == 0) return;
        uint256 left = allowance();
        require(amount <= left, IRegistry.MintCapExceeded(amount, left));
        uint256 hour = block.timestamp / 1 hours;
        uint256 idle = Math.min(hour - mints.lastHour, HOURS);
        for (uint256 back; back < idle; back++) {
            mints.minted[(hour + HOURS - back) % HOURS] = 0;
        }
        mints.lastHour = uint32(hour);
        mints.minted[hour % HOURS] += uint64(amount);
    }
}
