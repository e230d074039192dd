// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IRegistry} from "../src/IRegistry.sol";
import {Handler} from "./support/Handler.sol";
import {Stepped} from "./support/Stepped.sol";
import {vm} from "./support/Vm.sol";

contract InvariantsTest is Stepped {
    Handler private handler;

    function setUp() external {
        stepper = vm.deployCode("Handler.sol");
        handler = Handler(stepper);
    }

    function invariant_finalStatusNeverChanges() external view {
        require(!handler.finalChanged(), "a final status changed");
    }

    function invariant_operatorAloneNeitherMarksNorBlocks() external {
        require(!handler.balancedMarked(), "the TO alone marked or unbalanced a balanced account");
        (, bytes memory obstacle) = address(handler).call(abi.encodeCall(Handler.rehearseWithdrawal, ()));
        require(obstacle.length == 0, "a withdrawal is blocked");
    }

    function invariant_tokensMatchTheRecords() external view {
        require(handler.supplyMatches(), "the tokens minted and burned differ from the records");
        require(handler.ordersMatch(), "an account's order or sum differs from its records");
    }

    function invariant_nothingProtectiveChangesBeforeT3() external view {
        require(!handler.protectionCut(), "something protective changed before T3");
    }

    /// @dev Invariants over calls that all revert would prove nothing.
    function test_theHandlerReachesEveryCall() external {
        bytes4[14] memory calls = [
            IRegistry.register.selector,
            IRegistry.activate.selector,
            IRegistry.reject.selector,
            IRegistry.withdraw.selector,
            IRegistry.surrender.selector,
            IRegistry.rebalance.selector,
            IRegistry.registerRemainder.selector,
            IRegistry.reorder.selector,
            IRegistry.redeem.selector,
            IRegistry.addAdapter.selector,
            IRegistry.setVersion.selector,
            IRegistry.queue.selector,
            IRegistry.execute.selector,
            IRegistry.cancel.selector
        ];
        uint256 steps;
        for (uint256 i; i < calls.length; i++) {
            while (handler.successes(calls[i]) == 0) {
                require(++steps < 1000, "a call never succeeds");
                handler.step(steps);
            }
        }
    }
}
