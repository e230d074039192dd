// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Activation, Deposit, IRegistry, Status} from "../src/IRegistry.sol";
import {Fixture} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

contract MintsTest is Fixture {
    bytes4 private constant CAPPED = IRegistry.MintCapExceeded.selector;
    bytes4 private constant BARRED = IRegistry.OracleBarred.selector;

    function setUp() external {
        deploy();
    }

    function test_capIsUnsetAtFirstAndCanBeLifted() external {
        vm.assertEq(registry.mintAllowance(), type(uint256).max);
        bytes32 id = pending(alice, 21e14);
        cap(21e14 - 1);
        refused(OPERATOR, activation(id), CAPPED);
        cap(0);
        send(OPERATOR, activation(id));
        refused(GOVERNOR, abi.encodeCall(IRegistry.setMintCap, (21e14 + 1)), IRegistry.AmountOutOfRange.selector);
    }

    function test_capHoldsForABatchAsAWhole() external {
        cap(3e8);
        refused(OPERATOR, both(pending(alice, 2e8), pending(bob, 1e8 + 1)), CAPPED);
        send(OPERATOR, both(pending(alice, 2e8), pending(bob, 1e8)));
        vm.assertEq(registry.mintAllowance(), 0);
    }

    function testFuzz_noEdgeOfAWindowLetsASecondBurstThrough(uint32 start, uint32 wait) external {
        cap(1e8);
        vm.warp(time() + start % 3 days);
        active(alice, 1e8);
        uint256 minted = time();
        bytes32 next = pending(alice, LEAST);
        vm.warp(minted + wait % 1 days);
        refused(OPERATOR, activation(next), CAPPED);
        vm.warp(minted + 1 days);
        refused(OPERATOR, activation(next), CAPPED);
        vm.warp(minted + 25 hours + wait % 3 days);
        vm.assertEq(registry.mintAllowance(), 1e8);
        send(OPERATOR, activation(next));
        vm.assertEq(registry.mintAllowance(), 1e8 - LEAST);
    }

    function test_neitherANewCapNorABurnForgetsTheDaysMints() external {
        cap(5e8);
        send(alice, abi.encodeCall(IRegistry.withdraw, (one(active(alice, 3e8)))));
        cap(2e8);
        vm.assertEq(registry.mintAllowance(), 0);
        cap(4e8);
        vm.assertEq(registry.mintAllowance(), 1e8);
    }

    function test_removedKeyInAnyPlaceStopsTheMintAndLeavesTheExits() external {
        bytes32[2] memory oracles = [AO, OTHER_AO];
        for (uint256 i; i < 2; i++) {
            accept(oracles[i]);
            (bytes32 minted, bytes32 waiting) = (underBoth(), underBoth());
            send(OPERATOR, activation(minted));
            send(GOVERNOR, abi.encodeCall(IRegistry.removeOracle, (oracles[i])));
            bytes memory answer = refused(OPERATOR, activation(waiting), BARRED);
            vm.assertEq(keccak256(answer), keccak256(abi.encodeWithSelector(BARRED, oracles[i])));
            send(alice, abi.encodeCall(IRegistry.withdraw, (one(minted))));
            send(alice, abi.encodeCall(IRegistry.reject, (one(waiting))));
            // A stray coin's only way out is a record, and its rejection.
            waiting = underBoth();
            accept(oracles[i]);
            send(OPERATOR, activation(waiting));
        }
    }

    function test_barredInstanceCannotHideInABatch() external {
        refused(GOVERNOR, abi.encodeCall(IRegistry.barOracle, (NO_KEY)), IRegistry.InvalidArgument.selector);
        accept(AO);
        refused(GOVERNOR, abi.encodeCall(IRegistry.barOracle, (AO)), IRegistry.InvalidArgument.selector);
        send(GOVERNOR, abi.encodeCall(IRegistry.barOracle, (OTHER_AO)));
        bytes32 sound = pending(alice, 1e8);
        refused(OPERATOR, both(sound, underBoth()), BARRED);
        send(OPERATOR, activation(sound));
        assertStatus(sound, Status.Active);
    }

    function cap(uint64 perDay) private {
        send(GOVERNOR, abi.encodeCall(IRegistry.setMintCap, (perDay)));
    }

    function accept(bytes32 key) private {
        send(GOVERNOR, abi.encodeCall(IRegistry.acceptOracle, (key, "document")));
    }

    function underBoth() private returns (bytes32) {
        Deposit memory deposit = coin(1e8);
        bytes memory parties = abi.encodePacked(D, TO, uint8(2), AO, OTHER_AO);
        send(OPERATOR, registration(alice, instance(alice, 144, parties, P2WPKH), deposit));
        return idOf(deposit);
    }

    function both(bytes32 first, bytes32 second) private pure returns (bytes memory) {
        Activation[] memory activations = new Activation[](2);
        (activations[0].id, activations[1].id) = (first, second);
        return abi.encodeCall(IRegistry.activate, (activations));
    }
}
