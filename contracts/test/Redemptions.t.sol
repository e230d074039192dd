// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IRegistry, Reserves} from "../src/IRegistry.sol";
import {Fixture} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

contract RedemptionsTest is Fixture {
    bytes4 private constant OUT_OF_RANGE = IRegistry.AmountOutOfRange.selector;
    bytes4 private constant INVALID = IRegistry.InvalidArgument.selector;

    function setUp() external {
        deploy();
        active(alice, 1e8);
    }

    function test_feeIsBurnedAndNotOwed() external {
        vm.assertEq(paidFor(alice, redeeming(294)), 294);
        send(GOVERNOR, terms(0, 1000));
        vm.warp(time() + T_OP);
        vm.assertEq(paidFor(alice, redeeming(50_000)), 49_000);
        vm.assertEq(token.totalSupply(), 1e8 - 50_294);
    }

    function test_burnMeetsTheMinimumAndLeavesMoreThanDust() external {
        send(GOVERNOR, terms(1200, 1000));
        refused(alice, redeeming(1199), OUT_OF_RANGE);
        vm.assertEq(paidFor(alice, redeeming(1200)), 1200);
        vm.warp(time() + T_OP);
        refused(alice, redeeming(1293), OUT_OF_RANGE);
        vm.assertEq(paidFor(alice, redeeming(1294)), 294);
    }

    function test_termsAreBounded() external {
        refused(GOVERNOR, terms(1_000_001, 0), OUT_OF_RANGE);
        refused(GOVERNOR, terms(0, 100_001), OUT_OF_RANGE);
        send(GOVERNOR, terms(1_000_000, 100_000));
    }

    function test_riseWaitsForItsOwnNoticeAndACutDoesNot() external {
        send(GOVERNOR, terms(0, 100));
        vm.warp(time() + T_OP - 1);
        vm.assertEq(feePaid(), 0);
        // A new minimum does not restart the wait.
        send(GOVERNOR, terms(500, 100));
        vm.warp(time() + 1);
        vm.assertEq(feePaid(), 100);

        // Nor can a small rise carry a large one.
        send(GOVERNOR, terms(0, 101));
        vm.warp(time() + T_OP - 1);
        send(GOVERNOR, terms(0, 9000));
        vm.warp(time() + T_OP - 1);
        vm.assertEq(feePaid(), 100);
        send(GOVERNOR, terms(0, 40));
        vm.assertEq(feePaid(), 40);
        vm.warp(time() + T_OP);
        vm.assertEq(feePaid(), 40);
    }

    function test_holderCanBoundTheFeeOfABurnThatLingers() external {
        send(GOVERNOR, terms(0, 100));
        vm.warp(time() + T_OP);
        refused(alice, abi.encodeCall(IRegistry.redeemWithMaxFee, (10_000, P2WPKH, 99)), IRegistry.FeeAboveMax.selector);
        vm.assertEq(paidFor(alice, abi.encodeCall(IRegistry.redeemWithMaxFee, (10_000, P2WPKH, 100))), 9900);
    }

    function test_operatorDeclaresTheReservesOnceAndOnlyTheGovernorMovesThem() external {
        bytes memory declaring = abi.encodeCall(IRegistry.declareReserves, (TO));
        refused(GOVERNOR, declaring, IRegistry.NotAllowed.selector);
        refused(OPERATOR, abi.encodeCall(IRegistry.declareReserves, (0)), INVALID);
        send(OPERATOR, declaring);
        assertReserves(Reserves(TO, 0, 0, 0));
        refused(OPERATOR, declaring, IRegistry.ReservesRecorded.selector);

        send(alice, redeeming(1000));
        send(GOVERNOR, recording(Reserves(D, AO, 7, 1)));
        assertReserves(Reserves(D, AO, 7, 1));
        refused(OPERATOR, declaring, IRegistry.ReservesRecorded.selector);
    }

    function test_recordNamesAKeyARedemptionThatHasComeAndItsOpeningCoin() external {
        send(alice, redeeming(1000));
        refused(GOVERNOR, recording(Reserves(NO_KEY, AO, 0, 0)), INVALID);
        refused(GOVERNOR, recording(Reserves(TO, AO, 0, 2)), INVALID);
        refused(GOVERNOR, recording(Reserves(TO, 0, 0, 1)), INVALID);
        refused(GOVERNOR, recording(Reserves(TO, 0, 1, 0)), INVALID);
        assertReserves(Reserves(0, 0, 0, 0));
    }

    function feePaid() private returns (uint256) {
        return 10_000 - paidFor(alice, redeeming(10_000));
    }

    function assertReserves(Reserves memory expected) private view {
        vm.assertEq(keccak256(abi.encode(registry.reserves())), keccak256(abi.encode(expected)));
    }

    function redeeming(uint64 amount) private pure returns (bytes memory) {
        return abi.encodeCall(IRegistry.redeem, (amount, P2WPKH));
    }

    function terms(uint64 minimum, uint64 fee) private pure returns (bytes memory) {
        return abi.encodeCall(IRegistry.setRedemptionTerms, (minimum, fee));
    }

    function recording(Reserves memory record) private pure returns (bytes memory) {
        return abi.encodeCall(IRegistry.setReserves, (record));
    }
}
