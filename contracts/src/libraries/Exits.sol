// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {IRegistry, Status} from "../IRegistry.sol";
import {checkArgument} from "./Checks.sol";
import {Record, Recount, State, state} from "./State.sol";
import {TweakData} from "./TweakData.sol";

/// @notice Keeps T3 above the exit time of every Pending and Active record.
library Exits {
    uint256 private constant MAX_T3 = 3650 days;

    /// @dev For every new record, since a recount may have forgotten an instance that is known.
    function admit(uint32 instance) internal {
        State storage $ = state();
        uint256 exitTime = exitTimeOf(instance);
        require(exitTime < $.t3, IRegistry.ExitTimeNotBelowT3(exitTime, $.t3));
        if (exitTime > $.longestExit) $.longestExit = uint32(exitTime);
    }

    /// @dev Records cannot be listed here, so the caller brings their ids. Ascending ids are distinct, so as many
    /// as there are records are all of them; and a record that was final when it was seen stays so.
    function recount(bool fresh, bytes32[] calldata ids) internal returns (bool complete) {
        State storage $ = state();
        Recount memory pass = fresh ? Recount(0, 0, 0, $.recount.lockedUntil) : $.recount;
        for (uint256 i; i < ids.length; i++) {
            Record storage record = $.records[ids[i]];
            checkArgument(ids[i] > pass.lastId && record.status != Status.None, "ids");
            pass.lastId = ids[i];
            pass.seen++;
            if (record.status > Status.Active) continue;
            pass.longest = uint32(Math.max(pass.longest, exitTimeOf(record.instance)));
        }
        uint32 longest = uint32(Math.max(pass.longest, shortest()));
        complete = pass.seen == $.depositCount;
        if (complete && longest < $.longestExit) {
            // The coin of a record that has just become final may still be on its way home.
            pass.lockedUntil = uint40(Math.max(pass.lockedUntil, block.timestamp + $.longestExit));
            $.longestExit = longest;
        }
        $.recount = pass;
    }

    /// @notice The exit time of the shortest instance there could be.
    function shortest() internal view returns (uint32) {
        return SafeCast.toUint32(2 * TweakData.SLOW_BLOCK_SECONDS + state().operationTime);
    }

    function leastT3() internal view returns (uint256) {
        return uint256(state().longestExit) + 1;
    }

    function checkT3(uint256 t3) internal view {
        require(t3 >= leastT3() && t3 <= MAX_T3, IRegistry.T3OutOfRange(leastT3(), MAX_T3));
    }

    function setT3(uint32 t3) internal {
        State storage $ = state();
        // An instance with a longer exit may have been registered during the wait.
        checkT3(t3);
        uint40 lockedUntil = $.recount.lockedUntil;
        require(t3 >= $.t3 || block.timestamp >= lockedUntil, IRegistry.NotMature(lockedUntil));
        $.t3 = t3;
    }

    function exitTimeOf(uint32 instance) private view returns (uint256) {
        return TweakData.timelockSeconds(state().instances[instance].tweakData) + state().operationTime;
    }
}
