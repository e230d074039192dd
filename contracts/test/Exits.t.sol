// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {ChangeKind, Deposit, IRegistry} from "../src/IRegistry.sol";
import {Fixture} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

contract ExitsTest is Fixture {
    uint16 private constant LONG_BLOCKS = 1670;
    uint32 private constant LONG = 2 * 1670 * 750 + T_OP;
    uint32 private constant USUAL = 2 * 144 * 750 + T_OP;
    bytes4 private constant INVALID = IRegistry.InvalidArgument.selector;

    function setUp() external {
        deploy();
    }

    function test_recordHoldsT3UpOnlyWhileOpenAndForItsExitAfter() external {
        send(GOVERNOR, settingT3(14 days));
        (bytes32 usual, bytes32 unfunded) = (active(alice, 1e8), long());
        bytes32[] memory all = sorted(two(usual, unfunded));
        vm.warp(time() + T3);
        require(recount(true, all), "the count is not complete");
        refused(GOVERNOR, executing(0), IRegistry.T3OutOfRange.selector);

        send(OPERATOR, abi.encodeCall(IRegistry.reject, (one(unfunded))));
        recount(true, all);
        vm.assertEq(registry.leastT3(), USUAL + 1);
        vm.warp(time() + LONG - 1);
        // Starting over does not lift the wait.
        recount(true, all);
        refused(GOVERNOR, executing(0), IRegistry.NotMature.selector);
        vm.warp(time() + 1);
        send(GOVERNOR, executing(0));
        vm.assertEq(registry.settings().t3, 14 days);
    }

    function test_openRecordCannotBeLeftOutDoubledOrReplaced() external {
        (bytes32 usual, bytes32 open) = (active(alice, 1e8), long());
        require(!recount(true, one(usual)) && !recount(true, one(usual)), "one record passed for two");
        refused(GOVERNOR, recounting(false, one(usual)), INVALID);
        refused(GOVERNOR, recounting(true, two(usual, usual)), INVALID);
        refused(GOVERNOR, recounting(true, sorted(two(usual, D))), INVALID);
        bytes32[] memory all = sorted(two(usual, open));
        require(!recount(true, one(all[0])) && recount(false, one(all[1])), "pages do not add up");
        vm.assertEq(registry.leastT3(), LONG + 1);
    }

    function test_recordThatComesBetweenPagesIsNotMissed() external {
        bytes32[] memory all = sorted(two(active(alice, 1e8), active(alice, 1e8)));
        recount(true, one(all[0]));
        long();
        require(!recount(false, one(all[1])), "the count passed for complete");
        vm.assertEq(registry.leastT3(), LONG + 1);
    }

    function test_forgottenInstanceIsHeldToT3AgainByARecordOrARemainder() external {
        bytes32 parent = active(alice, 1e8);
        spend(alice, 1e7);
        send(OPERATOR, rebalancing(alice));
        recount(true, one(parent));
        vm.assertEq(registry.leastT3(), 1500 + T_OP + 1);
        send(GOVERNOR, settingT3(USUAL));
        send(GOVERNOR, settingT3(USUAL + 1));
        vm.warp(time() + T3);
        send(GOVERNOR, executing(0));
        bytes4 why = IRegistry.ExitTimeNotBelowT3.selector;
        refused(OPERATOR, registration(alice, instance(alice), coin(1e8)), why);
        refused(OPERATOR, remainder(alice, parent, coin(9e7)), why);
        send(GOVERNOR, executing(1));
        send(OPERATOR, remainder(alice, parent, coin(9e7)));
        vm.assertEq(registry.leastT3(), USUAL + 1);
    }

    function long() private returns (bytes32) {
        Deposit memory deposit = coin(1e5);
        bytes memory parties = abi.encodePacked(D, TO, uint8(1), AO);
        send(OPERATOR, registration(bob, instance(bob, LONG_BLOCKS, parties, P2WPKH), deposit));
        return idOf(deposit);
    }

    function recount(bool fresh, bytes32[] memory ids) private returns (bool) {
        return abi.decode(send(GOVERNOR, recounting(fresh, ids)), (bool));
    }

    function recounting(bool fresh, bytes32[] memory ids) private pure returns (bytes memory) {
        return abi.encodeCall(IRegistry.recountExits, (fresh, ids));
    }

    function settingT3(uint32 t3) private pure returns (bytes memory) {
        return queueing(ChangeKind.SetT3, address(0), address(0), t3);
    }
}
