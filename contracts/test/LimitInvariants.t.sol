// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IRegistry} from "../src/IRegistry.sol";
import {LimitsHandler} from "./support/LimitsHandler.sol";
import {Stepped} from "./support/Stepped.sol";
import {vm} from "./support/Vm.sol";

contract LimitInvariantsTest is Stepped {
    LimitsHandler private handler;

    function setUp() external {
        stepper = vm.deployCode("LimitsHandler.sol");
        handler = LimitsHandler(stepper);
    }

    /// @dev One function, since Forge plays all of its runs again for each.
    function invariant_limitsHold() external view {
        require(!handler.capPassed(), "more than the cap was minted in 24 hours");
        require(!handler.barredMinted(), "a mint named a removed AO key");
        require(!handler.holderCheated(), "a redemption broke the terms that its holder could read");
        require(!handler.reservesTaken(), "the record of the reserves was set against the rules");
        require(!handler.debtCameEarly(), "debt counted before T3, or against a full wallet");
        require(handler.t3Suffices(), "T3 does not outlast an exit");
    }

    /// @dev A limit that is never met would prove nothing.
    function test_theHandlerMeetsEveryLimit() external {
        bytes4[9] memory wanted = [
            IRegistry.MintCapExceeded.selector,
            IRegistry.OracleBarred.selector,
            IRegistry.ReservesRecorded.selector,
            IRegistry.T3OutOfRange.selector,
            IRegistry.activate.selector,
            IRegistry.redeem.selector,
            IRegistry.setReserves.selector,
            IRegistry.recountExits.selector,
            IRegistry.execute.selector
        ];
        uint256 steps;
        for (uint256 i; i < wanted.length; i++) {
            while (handler.seen(wanted[i]) == 0) {
                require(++steps < 1000, "a limit is never met");
                handler.step(steps);
            }
        }
    }
}
