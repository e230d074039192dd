// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {ChangeKind, IRegistry} from "../src/IRegistry.sol";
import {STATE_SLOT} from "../src/libraries/State.sol";
import {Fixture} from "./support/Fixture.sol";
import {MockAdapter, MockDebtAdapter, MockHeavyVault} from "./support/Mocks.sol";
import {vm} from "./support/Vm.sol";

contract DebtTest is Fixture {
    function setUp() external {
        deploy();
        active(alice, 1e8);
    }

    function test_addedAdapterTakesNothingAwayUntilT3HasPassed() external {
        spend(alice, 4e7);
        listedAdapter().set(alice, 4e7);
        MockDebtAdapter lender = newDebtAdapter();
        lender.set(alice, -3e7);
        // Not even with its flag planted ahead.
        vm.store(address(registry), keccak256(abi.encode(lender, uint256(STATE_SLOT) + 15)), bytes32(uint256(1)));
        require(registry.subtractsDebt(address(lender)), "the flag is elsewhere");
        add(address(lender));
        send(GOVERNOR, replacing(address(lender), address(lender)));
        vm.warp(time() + T3 - 1);
        refused(GOVERNOR, executing(0), IRegistry.NotMature.selector);
        vm.assertEq(registry.imbalance(alice), 0);
        vm.warp(time() + 1);
        send(GOVERNOR, executing(0));
        vm.assertEq(registry.imbalance(alice), 3e7);
    }

    function testFuzz_imbalanceIsTheNetOfAllPositionsAndAtMostTheDeposits(
        uint32 spent,
        uint32 plain,
        int32[2] memory nets
    ) external {
        spend(alice, 1 + spent % 1e8);
        int256 total = int256(token.balanceOf(alice));
        listedAdapter().set(alice, plain % 1e8);
        total += int256(uint256(plain % 1e8));
        for (uint256 i; i < 2; i++) {
            subtracting().set(alice, nets[i] % 1e8);
            total += nets[i] % 1e8;
        }
        vm.assertEq(registry.imbalance(alice), total >= 1e8 ? 0 : total < 0 ? 1e8 : uint256(1e8 - total));
    }

    function test_boundlessDebtMarksAllThatThereIsAndNoMore() external {
        subtracting().set(alice, type(int256).min);
        subtracting().set(alice, type(int256).min);
        spend(alice, 1);
        send(OPERATOR, rebalancing(alice));
        vm.assertEq(orderOf(alice).length, 0);
        vm.assertEq(registry.imbalance(alice), 0);
    }

    function test_fullWalletDependsOnNoAdapterAndAFailureIsNeverNoDebt() external {
        MockAdapter vault = listedAdapter();
        MockDebtAdapter lender = subtracting();
        lender.set(alice, -1e8);
        vm.assertEq(registry.imbalance(alice), 0);
        lender.breakNet();
        vm.assertEq(registry.imbalance(alice), 0);
        spend(alice, 1);
        vault.set(alice, 1);
        refused(OPERATOR, rebalancing(alice), IRegistry.AdapterFailed.selector);
    }

    function test_onlyAnAdapterWithDebtToGainReplacesItself() external {
        address[2] memory settled = [address(listedAdapter()), address(subtracting())];
        for (uint256 i; i < 2; i++) {
            refused(GOVERNOR, replacing(settled[i], settled[i]), IRegistry.DuplicateAdapter.selector);
        }
    }

    function test_removedAdapterLosesItsDebt() external {
        address lender = address(subtracting());
        mature(queueing(ChangeKind.RemoveAdapter, lender, address(0), 0));
        require(!registry.subtractsDebt(lender), "the flag stayed");
    }

    function test_trialReachesWhatOnlyAHolderOrADebtorWouldReach() external {
        address heavy = vm.deployCode("ERC4626Adapter.sol", abi.encode(new MockHeavyVault(address(token))));
        refused(GOVERNOR, abi.encodeCall(IRegistry.addAdapter, (heavy)), IRegistry.AdapterFailed.selector);
        MockDebtAdapter lender = newDebtAdapter();
        lender.breakNet();
        refused(GOVERNOR, replacing(address(listedAdapter()), address(lender)), IRegistry.AdapterFailed.selector);
    }

    function subtracting() private returns (MockDebtAdapter lender) {
        lender = newDebtAdapter();
        mature(replacing(address(listedAdapter()), address(lender)));
    }

    function mature(bytes memory call) private {
        uint32 id = abi.decode(send(GOVERNOR, call), (uint32));
        vm.warp(time() + T3);
        send(GOVERNOR, executing(id));
    }

    function add(address adapter) private {
        send(GOVERNOR, abi.encodeCall(IRegistry.addAdapter, (adapter)));
    }

    function replacing(address outgoing, address incoming) private pure returns (bytes memory) {
        return queueing(ChangeKind.ReplaceAdapter, outgoing, incoming, 0);
    }
}
